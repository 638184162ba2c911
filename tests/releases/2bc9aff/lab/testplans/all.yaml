# yaml-language-server: $schema=../schemas/plan.json
# Every test case. Ids are text as typed: 5.10 is not 5.1.
format: 1
name: all
cases: [5.3, 5.5, 5.8, 5.9, 6.1.4.1, 6.1.4.2]
