// A member site. `plugins: [unalike({ site })]` is all that its server needs; public/sign-up.js is the browser's part.
import { randomBytes } from 'node:crypto';
import { betterAuth } from 'better-auth';
import { memoryAdapter } from 'better-auth/adapters/memory';
import { html } from 'hono/html';
import { unalike } from 'unalike/better-auth';
import { appWithFiles, layout } from './layout.js';

function signUpPage(shop, mailbox) {
  return html`<form id="form">
  <h1>Create your account</h1>
  <label>Email <input name="email" type="email" autocomplete="email" required></label>
  <label>Password <input name="password" type="password" autocomplete="new-password" minlength="8" required></label>
  <p id="problem" class="problem" role="alert" hidden></p>
  <button>Sign up</button>
</form>
<section id="consent" hidden>
  <h1 tabindex="-1">Allow a password check</h1>
  <p>We check that you do not use this password elsewhere. No other site sees it.</p>
  <p>Open the mails that just came, and enter this code:</p>
  <p id="code" class="code"></p>
  <p id="progress" class="note" role="status"></p>
  <a class="button" href="${mailbox.url}" target="_blank">Open the mailbox</a>
  <a id="mailto" class="button quiet" href="${mailbox.url}/compose" target="_blank">Or send one mail instead</a>
  <button id="resend" class="link" type="button">Send more mails</button>
</section>
<section id="welcome" hidden>
  <h1 tabindex="-1">Welcome to ${shop.title}</h1>
  <p>Your account is ready. Now try the same password, or one much like it, at the other shop.</p>
</section>
<script type="module" src="/sign-up.js"></script>`;
}

export function shopApp({ site, shop, mailbox, places }) {
  const auth = betterAuth({
    baseURL: shop.url,
    secret: randomBytes(32).toString('hex'),
    database: memoryAdapter({ user: [], session: [], account: [], verification: [] }),
    emailAndPassword: { enabled: true },
    // Browsers share cookies between the ports of one host.
    advanced: { cookiePrefix: shop.theme },
    telemetry: { enabled: false },
    plugins: [unalike({ site })],
  });
  return appWithFiles()
    .on(['GET', 'POST'], '/api/auth/*', (context) => auth.handler(context.req.raw))
    .get('/', (context) => context.html(layout(shop, places, signUpPage(shop, mailbox))));
}
