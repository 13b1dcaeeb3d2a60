name: test
on: [push, pull_request]
permissions:
  contents: read

jobs:
  # Every test that needs no SQL Server, "npm run test:t-sql" and "npm run test:examples" among them.
  postgresql:
    runs-on: ubuntu-latest
    container: node:20-bookworm
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-dotnet@v4
        with:
          dotnet-version: 10.0.x
      - run: git config --global --add safe.directory '*' && bash .ci/run

  # The main suite on the embedded PostgreSQL. It names the tests that it skips for want of signals or of a program.
  platforms:
    name: ${{ matrix.os }}, Node ${{ matrix.node }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, node: latest }
          - { os: windows-latest, node: 'lts/*' }
          - { os: macos-latest, node: 'lts/*' }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - run: npm ci
      - run: npm test

  sql-server:
    name: SQL Server ${{ matrix.version }}, ${{ matrix.reads }} reads, snapshots ${{ matrix.snapshots }}
    # The 2017 image is reported to crash on newer kernels, so it gets the oldest runner.
    runs-on: ${{ matrix.version == 2017 && 'ubuntu-22.04' || 'ubuntu-latest' }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        version: [2017, 2025]
        reads: [locking, rcsi, optimized]
        snapshots: ['off', 'on']
        exclude:
          # Optimized locking came with 2025.
          - { version: 2017, reads: optimized }
    env:
      SQL_SERVER_VERSION: ${{ matrix.version }}
      ENTITY_LOCK_TEST_DATABASE_URL: mssql://sa:Only-for-tests-1@127.0.0.1:1433/master?encrypt=false
      ENTITY_LOCK_TEST_READS: ${{ matrix.reads }}
      ENTITY_LOCK_TEST_SNAPSHOTS: ${{ matrix.snapshots }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: docker compose up --wait
      - run: npm ci
      - run: npm test
      - run: npm run test:faults
        env:
          ENTITY_LOCK_TEST_TIME_SCALE: 2
      - if: failure()
        run: docker compose logs --tail 200
