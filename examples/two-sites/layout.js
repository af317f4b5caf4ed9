import { readFileSync } from 'node:fs';
import { Hono } from 'hono';
import { html } from 'hono/html';

const FILES = [
  ['style.css', 'text/css', './public/style.css'],
  ['shop.js', 'text/javascript', './public/shop.js'],
  // A site with a bundler imports this instead.
  ['unalike-banner.js', 'text/javascript', 'unalike/better-auth/banner'],
];

export function appWithFiles() {
  const app = new Hono();
  for (const [name, type, source] of FILES) {
    const text = readFileSync(new URL(import.meta.resolve(source)), 'utf8');
    app.get(`/${name}`, (context) => context.body(text, 200, { 'Content-Type': `${type}; charset=utf-8` }));
  }
  return app;
}

export function layout(here, places, content) {
  const others = places.filter((place) => place !== here);
  return html`<!doctype html>
<html lang="en" class="${here.theme}">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${here.title}</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="/style.css">
</head>
<body>
<header><a href="/">${here.title}</a></header>
<main>${content}</main>
<nav aria-label="The rest of the example">${others.map(({ title, url }) => html`<a href="${url}" target="_blank">${title}</a>`)}</nav>
</body>
</html>`;
}
