-- Joins, groups, sorts, patterns and windows. The benchmark defines the view "size".
CREATE TABLE customers(id INTEGER PRIMARY KEY, name TEXT, region INTEGER);
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer INTEGER, amount INTEGER);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < (SELECT * FROM size))
INSERT INTO orders SELECT i, i * 7919 % 5003, i * 31 % 1000 FROM n;
INSERT INTO customers SELECT DISTINCT customer, 'customer ' || hex(customer * 40503), customer % 17 FROM orders;
SELECT region, count(*), sum(amount) FROM orders JOIN customers ON customer = customers.id GROUP BY region;
SELECT count(*) FROM orders JOIN customers ON customer = customers.id WHERE name LIKE '%3_39%' AND amount > 100;
SELECT name, sum(amount) AS total FROM orders JOIN customers ON customer = customers.id
GROUP BY name ORDER BY total DESC, name LIMIT 3;
SELECT max(running) FROM (SELECT sum(amount) OVER (PARTITION BY customer ORDER BY id) AS running FROM orders);
SELECT count(*) FROM orders WHERE amount * 5 IN (SELECT id FROM customers WHERE region < 4);
