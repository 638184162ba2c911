"""The lab's tables. A released migration never changes: append a new one."""

#: The statements that lead to each version, from 1 on. SERIAL and BYTES are spelt for each database.
MIGRATIONS: list[tuple[str, ...]] = [
    (
        # `pin` is the station asked for. `lease` names one station's hold on a running job: every write of
        # that station is conditional on it. `mirrored` and `records` say how much of the journal is here.
        """CREATE TABLE lab_jobs (
            id SERIAL, state TEXT NOT NULL DEFAULT 'queued', priority INTEGER NOT NULL,
            plan TEXT NOT NULL, device TEXT NOT NULL, profile TEXT NOT NULL, needs TEXT NOT NULL,
            pin TEXT, attended INTEGER NOT NULL, model TEXT, station TEXT, lease TEXT,
            cancel INTEGER NOT NULL DEFAULT 0, step TEXT NOT NULL DEFAULT '',
            prompt_id TEXT, prompt TEXT, answer TEXT,
            mirrored BIGINT NOT NULL DEFAULT 0, records BIGINT NOT NULL DEFAULT 0,
            verdicts TEXT NOT NULL DEFAULT '{}', verdict TEXT, exit_status INTEGER,
            reason TEXT NOT NULL DEFAULT '',
            submitted DOUBLE PRECISION NOT NULL, started DOUBLE PRECISION, finished DOUBLE PRECISION)""",
        "CREATE UNIQUE INDEX lab_one_job_a_station ON lab_jobs (station) WHERE state = 'running'",
        "CREATE UNIQUE INDEX lab_one_job_a_device ON lab_jobs (device) WHERE state = 'running'",
        "CREATE INDEX lab_jobs_by_state ON lab_jobs (state)",
        "CREATE INDEX lab_jobs_by_end ON lab_jobs (finished)",
        "CREATE INDEX lab_jobs_by_device ON lab_jobs (device, finished)",
        # The only table with secrets.
        "CREATE TABLE lab_orders (job BIGINT PRIMARY KEY REFERENCES lab_jobs, content TEXT NOT NULL)",
        """CREATE TABLE lab_journals (
            job BIGINT REFERENCES lab_jobs, last_record BIGINT, data BYTES NOT NULL,
            PRIMARY KEY (job, last_record))""",
        """CREATE TABLE lab_evidence (
            job BIGINT REFERENCES lab_jobs, name TEXT, size BIGINT NOT NULL, data BYTES NOT NULL,
            PRIMARY KEY (job, name))""",
        """CREATE TABLE lab_notes (
            id SERIAL, job BIGINT NOT NULL REFERENCES lab_jobs, time DOUBLE PRECISION NOT NULL,
            text TEXT NOT NULL)""",
        "CREATE INDEX lab_notes_by_job ON lab_notes (job, id)",
        # `unsafe`: RF may be on, since a run there was cut off or could not confirm it off.
        """CREATE TABLE lab_stations (
            name TEXT PRIMARY KEY, abilities TEXT NOT NULL, attended INTEGER NOT NULL,
            pc TEXT NOT NULL, worker TEXT NOT NULL, state TEXT NOT NULL, reason TEXT NOT NULL,
            unsafe INTEGER NOT NULL DEFAULT 0,
            seen DOUBLE PRECISION NOT NULL, lost_after DOUBLE PRECISION NOT NULL)""",
        # A station leaves the jobs of one device file alone until `until`.
        """CREATE TABLE lab_holds (
            station TEXT, profile TEXT, reason TEXT NOT NULL,
            seconds DOUBLE PRECISION NOT NULL, until DOUBLE PRECISION NOT NULL,
            PRIMARY KEY (station, profile))""",
        # Devices that are not where the station files put them. No station: nobody knows where.
        "CREATE TABLE lab_places (device TEXT PRIMARY KEY, station TEXT)",
    ),
]
