/** The pages' one style sheet. The content security policy allows it by its hash. */
export const PAGE_STYLE = `
:root { color-scheme: light dark; --page: #f3f4f7; --card: #fff; --ink: #1b1f2a; --soft: #525a6b; --line: #d5d9e2;
  --edge: #727b8d; --accent: #2451c6; --on-accent: #fff; --good: #146c3e; --bad: #b3261e; --bad-wash: #fdf0ef; }
@media (prefers-color-scheme: dark) {
  :root { --page: #11131a; --card: #1c1f29; --ink: #eceef4; --soft: #aab1c2; --line: #343948;
    --edge: #8a92a6; --accent: #9db8ff; --on-accent: #10172b; --good: #74d99f; --bad: #ffb4ab; --bad-wash: #38211f; }
}
* { box-sizing: border-box; }
body { margin: 0; padding: clamp(1rem, 6vh, 4rem) 1rem; background: var(--page); color: var(--ink);
  font: 1.0625rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
header, main, footer { max-width: 30rem; margin: 0 auto; }
header, footer { padding: 0.75rem 0.25rem; color: var(--soft); font-size: 0.9rem; }
header { font-weight: 600; }
main { padding: clamp(1.25rem, 5vw, 2rem); background: var(--card); border: 1px solid var(--line); border-radius: 0.9rem; }
h1 { margin: 0 0 0.75rem; font-size: 1.5rem; line-height: 1.25; }
p { margin: 0 0 1rem; }
main > :last-child, footer p { margin-bottom: 0; }
.good { color: var(--good); }
.hint { color: var(--soft); font-size: 0.95rem; }
a { color: var(--accent); }
.notice { padding-inline-start: 0.75rem; border-inline-start: 0.25rem solid var(--accent); }
.problem { padding: 0.75rem 1rem; border-inline-start: 0.25rem solid var(--bad); border-radius: 0.25rem;
  background: var(--bad-wash); color: var(--bad); font-weight: 600; }
label { display: block; margin-bottom: 0.4rem; font-weight: 600; }
#code { width: 100%; margin-bottom: 0.75rem; padding: 0.6rem; border: 2px solid var(--edge); border-radius: 0.5rem;
  background: transparent; color: inherit; font: 600 1.75rem/1.2 ui-monospace, monospace; letter-spacing: 0.2em;
  text-align: center; }
#code[aria-invalid="true"] { border-color: var(--bad); }
button { width: 100%; min-height: 3rem; margin-bottom: 1rem; padding: 0.4rem 0.75rem; border: 2px solid var(--accent); border-radius: 0.5rem;
  background: var(--accent); color: var(--on-accent); font: inherit; font-weight: 600; cursor: pointer; }
button.quiet { border-color: var(--edge); background: transparent; color: var(--ink); }
form:last-child button { margin-bottom: 0; }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px; }
section, details { margin-top: 1.25rem; padding-top: 1.25rem; border-top: 1px solid var(--line); }
h2 { margin: 0 0 0.25rem; font-size: 1.0625rem; }
section p, details p { margin-bottom: 0.25rem; }
summary { padding: 0.25rem 0; color: var(--soft); cursor: pointer; }
#terms { font-size: 0.875rem; }
.tick { display: flex; gap: 0.6rem; align-items: center; min-height: 2.75rem; margin-bottom: 0.6rem; font-weight: 400; }
.tick input { flex: none; width: 1.5rem; height: 1.5rem; margin: 0; accent-color: var(--accent); }
`;
