// Stands in for the person's mail program and provider. A real site needs nothing like it.
import { csrf } from 'hono/csrf';
import { html } from 'hono/html';
import { sendConsentMail } from '../../dist/cluster/local/mail-provider.js';
import { mailNames, readMail } from '../../dist/cluster/local/mail-reader.js';
import { appWithFiles, layout } from './layout.js';

const MAILS_SHOWN = 20;

function inbox(mails) {
  return html`<h1>Inbox</h1>
${mails.length === 0 && html`<p>No mail yet. Log in or sign up at one of the shops.</p>`}
<ul class="mails">${mails.map(
    ({ name, subject, from, to }) =>
      html`<li><a href="/mail/${name}">${subject}</a><span class="note">From ${from} to ${to}</span></li>`,
  )}</ul>
<a class="button quiet" href="/">Check for new mail</a>`;
}

function draft(from, mailto) {
  const { pathname, searchParams } = new URL(mailto);
  return html`<form method="post" action="/send">
<h1>New mail</h1>
<input type="hidden" name="mailto" value="${mailto}">
<label>From <input name="from" type="email" value="${from}" required></label>
<dl><dt>To</dt><dd>${decodeURIComponent(pathname)}</dd><dt>Subject</dt><dd>${searchParams.get('subject')}</dd></dl>
<p>${searchParams.get('body')}</p>
<button>Send</button>
</form>`;
}

export function mailboxApp({ cluster, mailbox, places }) {
  const { dir, mail, replicas } = cluster;
  const show = (context, content, status = 200) => context.html(layout(mailbox, places, content), status);
  return appWithFiles()
    .use(csrf())
    .get('/', async (context) => {
      const names = (await mailNames(mail.folder)).reverse().slice(0, MAILS_SHOWN);
      return show(context, inbox(await Promise.all(names.map((name) => readMail(mail.folder, name)))));
    })
    .get('/mail/:name', async (context) => {
      const name = context.req.param('name');
      if (!(await mailNames(mail.folder)).includes(name)) return context.notFound();
      return context.html((await readMail(mail.folder, name)).html);
    })
    .get('/compose', (context) => show(context, draft(context.req.query('from'), context.req.query('mailto'))))
    .post('/send', async (context) => {
      const { from, mailto } = await context.req.parseBody();
      await sendConsentMail({ dir, exchangers: replicas.map(({ inbound }) => inbound), from, mailto });
      return show(context, html`<h1>Sent</h1><p>Your provider signed the mail. Go back to the shop.</p>`);
    })
    .onError((error, context) => show(context, html`<h1>That did not work</h1><p>${error.message}</p>`, 400));
}
