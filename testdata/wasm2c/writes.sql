-- Inserts, updates and deletions in a table with two indices. The benchmark defines the view "size".
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer INTEGER, amount REAL, note TEXT);
CREATE INDEX by_customer ON orders(customer);
CREATE INDEX by_note ON orders(note);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < (SELECT * FROM size))
INSERT INTO orders SELECT i, i * 7919 % 5003, i * 31 % 1000 / 8.0, printf('note %x', i * 2654435761 % 1000003) FROM n;
UPDATE orders SET customer = customer + 1, note = upper(note) WHERE id % 3 = 0;
DELETE FROM orders WHERE customer % 5 = 0;
SELECT count(*), sum(amount), min(note), max(note) FROM orders;
PRAGMA integrity_check;
