INSERT INTO reports DEFAULT VALUES;
SELECT json_build_object('reports', count(*), 'latest', max(written)) FROM reports
\g (format=unaligned tuples_only) /run/stack/www/report.json
