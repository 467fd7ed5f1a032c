// One request's work with each of some real libraries. None of them is in ../apps, which measures what these gain.
import { parse as parseScript } from "acorn";
import dayjs from "dayjs";
import { dump as dumpYAML, load as loadYAML } from "js-yaml";
import { Liquid } from "liquidjs";
import _ from "lodash";
import MarkdownIt from "markdown-it";
import Mustache from "mustache";
import { compile as compilePath, match as matchPath } from "path-to-regexp";
import { h } from "preact";
import { render as renderToString } from "preact-render-to-string";
import qs from "qs";
import semver from "semver";
import * as v from "valibot";
import { bookings, sentence } from "./inputs.js";

export function mustache(random) {
  const template = `<h1>{{title}}</h1>{{#rows}}<p id="{{id}}">{{guest.name}} at {{place}}: {{rate}}
    {{#isPaid}}paid{{/isPaid}}{{^isPaid}}due{{/isPaid}}{{#extras}}<i>{{.}}</i>{{/extras}}{{> note}}</p>{{/rows}}`;
  return Mustache.render(template, { title: sentence(random, 4), rows: bookings(random, 40) }, { note: "{{note}}" });
}

export function liquid(random) {
  const template = `{% for row in rows %}<li class="{% cycle 'odd', 'even' %}">{{ row.guest.name | escape | upcase }}
    {% if row.nights > 7 and row.isPaid %}{{ row.rate | times: row.nights | round: 2 }}{% else %}-{% endif %}
    {{ row.extras | join: ", " | truncate: 20 }}</li>{% endfor %}`;
  return new Liquid().parseAndRenderSync(template, { rows: bookings(random, 12) });
}

export function preact(random) {
  const Guest = ({ name, mail }) => h("a", { href: `mailto:${mail}`, title: name }, name);
  const Row = ({ guest, rate, isPaid, extras, ...others }) =>
    h(
      "tr",
      { class: isPaid ? "paid" : "due", style: { fontWeight: 400, marginTop: others.nights }, "data-id": others.id },
      h("td", null, h(Guest, guest)),
      h("td", null, rate.toFixed(2)),
      extras.map((extra, key) => h("td", { key }, extra)),
    );
  return renderToString(h("table", null, bookings(random, 50).map((row) => h(Row, { key: row.id, ...row }))));
}

export function markdown(random) {
  const section = () =>
    `# ${sentence(random, 3)}\n\n${sentence(random, 20)} **${sentence(random, 2)}** [link](/to/${random(99)})\n\n` +
    `1. ${sentence(random, 5)}\n2. \`${sentence(random, 2)}\`\n\n> ${sentence(random, 9)} -- (c)...\n\n`;
  return new MarkdownIt({ typographer: true }).render(Array.from({ length: 8 }, section).join(""));
}

export function validation(random) {
  const schema = v.object({
    id: v.pipe(v.number(), v.integer()),
    guest: v.object({ name: v.pipe(v.string(), v.trim(), v.minLength(3)), mail: v.pipe(v.string(), v.email()) }),
    place: v.union([v.literal("amber"), v.pipe(v.string(), v.regex(/^[a-z]+$/))]),
    nights: v.pipe(v.number(), v.maxValue(12)),
    isPaid: v.optional(v.boolean()),
    arrival: v.pipe(v.string(), v.isoTimestamp()),
    extras: v.array(v.string()),
    note: v.nullable(v.string()),
  });
  const body = JSON.parse(JSON.stringify(bookings(random, 50)));
  return JSON.stringify(body.map((row) => v.safeParse(schema, row)).map((r) => r.issues?.[0].message ?? r.output));
}

export function routing(random) {
  const paths = Array.from({ length: 30 }, (unused, i) => `/v${i % 3}/part${i}/:owner/:item{/:action}`);
  const routes = paths.map((path) => matchPath(path));
  const found = bookings(random, 6).map((row) => {
    const path = compilePath(paths[random(paths.length)])({ owner: row.guest.name, item: String(row.id) });
    return { route: routes.map((route) => route(path)).find(Boolean), query: qs.parse(qs.stringify(row)) };
  });
  return JSON.stringify(found);
}

export function yaml(random) {
  return JSON.stringify(loadYAML(dumpYAML(bookings(random, 20))), null, 2);
}

export function parser(random) {
  const unit = (i) => `function f${i}(a, { b = ${random(99)} }) {
    for (const x of a) if (x.size > b * 2.5 && !/^a+$/.test(x)) return \`\${x} ${sentence(random, 3)}\`;
    return new Map([[a, (y) => y?.z ?? null]]); // ${sentence(random, 4)}
  }`;
  const source = Array.from({ length: 12 }, (unused, i) => unit(i)).join("\n");
  return String(parseScript(source, { ecmaVersion: 2022, locations: true }).body.length);
}

export function dates(random) {
  const leaving = (row) => dayjs(row.arrival).add(row.nights, "day").endOf("day").format("ddd, D MMM YYYY HH:mm");
  return bookings(random, 30).map(leaving).sort().join("\n");
}

export function utilities(random) {
  const rows = _.cloneDeep(bookings(random, 40));
  const byPlace = _.groupBy(_.orderBy(rows, ["nights", "guest.name"]), (row) => _.camelCase(row.place));
  const summary = _.mapValues(byPlace, (group) => _.merge({ total: _.sumBy(group, "rate") }, _.omit(group[0], "id")));
  return JSON.stringify([summary, _.uniq(_.flatMap(rows, "extras")).map(_.escape), _.isEqual(rows, rows.slice())]);
}

export function versions(random) {
  const all = Array.from({ length: 30 }, () => `${random(4)}.${random(12)}.${random(30)}`);
  const ranges = ["^1.2.0", "~2.4 || >=3.1.0 <3.9", "0.x", "1.0.0 - 2.5.0"];
  return semver.sort(all) + ranges.map((range) => semver.maxSatisfying(all, range));
}
