-- Runs at every start of the container, so each step can be repeated.
SET client_min_messages = warning;
-- The server would log a statement that fails, and one of these holds the password.
SET log_min_error_statement = panic;

\getenv password DB_PASSWORD
\if :{?password}
\else
DO $$ BEGIN RAISE 'DB_PASSWORD is not set'; END $$;
\endif

SELECT 'CREATE ROLE app LOGIN' WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'app') \gexec
ALTER ROLE app PASSWORD :'password';

CREATE TABLE IF NOT EXISTS reports (written timestamptz NOT NULL DEFAULT now());
GRANT SELECT, INSERT ON reports TO app;
