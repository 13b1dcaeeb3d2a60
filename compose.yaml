# A throwaway Microsoft SQL Server for the test suite. Starting it accepts Microsoft's licence for the Developer edition.
# docs/sql-server.md has the suite's settings.
#
#   SQL_SERVER_VERSION=2025 docker compose up --wait
#   ENTITY_LOCK_TEST_DATABASE_URL='mssql://sa:Only-for-tests-1@127.0.0.1:1433/master?encrypt=false' npm test
services:
  sqlserver:
    image: mcr.microsoft.com/mssql/server:${SQL_SERVER_VERSION:-2025}-latest
    environment:
      ACCEPT_EULA: 'Y'
      MSSQL_SA_PASSWORD: Only-for-tests-1
    ports:
      - 127.0.0.1:1433:1433
    healthcheck:
      # Older images keep sqlcmd in mssql-tools. The query fails while a system database is still starting.
      test: >-
        PATH=/opt/mssql-tools18/bin:/opt/mssql-tools/bin:$$PATH
        sqlcmd -C -b -S 127.0.0.1 -U sa -P "$$MSSQL_SA_PASSWORD" -Q 'USE model; USE msdb; USE tempdb'
      interval: 5s
      retries: 30
