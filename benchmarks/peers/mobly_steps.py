"""Runs empty Mobly tests. Prints the seconds from the start of the first to that of the last."""

import sys

from mobly import base_test, config_parser, test_runner


class Steps(base_test.BaseTestClass):
    def pre_run(self) -> None:
        self.generate_tests(lambda _: None, "test_{}".format, [(number,) for number in range(count)])


count, config = int(sys.argv[1]), config_parser.TestRunConfig()
config.log_path, config.testbed_name = "mobly", "none"
runner = test_runner.TestRunner(config.log_path, config.testbed_name)
with runner.mobly_logger():
    runner.add_test_class(config, Steps)
    runner.run()
passed = runner.results.passed
if len(passed) != count:
    sys.exit(f"{len(passed)} of {count} tests passed")
print((passed[-1].begin_time - passed[0].begin_time) / 1000)
