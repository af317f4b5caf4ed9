// A member site. Its server needs only the line with `unalike(…)`, and its page only <unalike-banner>.
import { randomBytes } from 'node:crypto';
import { betterAuth } from 'better-auth';
import { memoryAdapter } from 'better-auth/adapters/memory';
import { hashPassword } from 'better-auth/crypto';
import { html } from 'hono/html';
import { unalike } from 'unalike/better-auth';
import { appWithFiles, layout } from './layout.js';
import { shopPage } from './shop-page.js';

/** The shop's database on the day that it joined. Unalike has never heard of this customer. */
async function tablesWith({ email, password }) {
  const [id, times] = ['customer-1', { createdAt: new Date(2019, 4), updatedAt: new Date(2019, 4) }];
  const account = { id, userId: id, accountId: id, providerId: 'credential', password: await hashPassword(password) };
  const user = { id, name: '', email, emailVerified: true };
  return { user: [{ ...user, ...times }], account: [{ ...account, ...times }], session: [], verification: [] };
}

export async function shopApp({ site, mode, shop, mailbox, places, mailer }) {
  const mailLink =
    (action) =>
    ({ user, url }) =>
      mailer.sendMail({
        from: `hello@${shop.theme}.example`,
        to: user.email,
        subject: `${action} for ${shop.title}`,
        html: String(html`<h1>${shop.title}</h1><p><a href="${url}">${action}</a></p>`),
      });
  const auth = betterAuth({
    baseURL: shop.url,
    secret: randomBytes(32).toString('hex'),
    database: memoryAdapter(await tablesWith(shop.customer)),
    emailAndPassword: { enabled: true, sendResetPassword: mailLink('Reset your password') },
    // A standing consent serves only a site that has verified the address itself.
    emailVerification: { sendOnSignUp: true, sendVerificationEmail: mailLink('Verify your address') },
    user: { deleteUser: { enabled: true } },
    // Browsers share cookies between the ports of one host.
    advanced: { cookiePrefix: shop.theme },
    telemetry: { enabled: false },
    plugins: [unalike({ site, mode })],
  });
  return appWithFiles()
    .on(['GET', 'POST'], '/api/auth/*', (context) => auth.handler(context.req.raw))
    .get('/', (context) => context.html(layout(shop, places, shopPage(shop, mailbox))));
}
