// Sends the forms as any site would. <unalike-banner> shows the check, so only `confirmed` is about Unalike.
import '/unalike-banner.js';

const POLL_MS = 1000;
const UNREACHABLE = 'The shop cannot be reached. Please try again.';
/** Better Auth's own messages for these are written for developers. */
const PLAIN_WORDS = {
  VALIDATION_ERROR: 'That is not an email address. Please check it.',
  INVALID_EMAIL: 'That is not an email address. Please check it.',
  INVALID_EMAIL_OR_PASSWORD: 'The address or the password is not right.',
  INVALID_PASSWORD: 'That is not your current password.',
  INVALID_TOKEN: 'That link does not work, or no longer does. Please ask for a new one.',
  TOKEN_EXPIRED: 'That link has expired. Please ask for a new one.',
};

const element = (id) => document.getElementById(id);
const query = new URLSearchParams(location.search);
let user;

async function call(path, body) {
  const post = body && { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) };
  try {
    const response = await fetch(`/api/auth${path}`, post);
    return { ...(await response.json()), ok: response.ok };
  } catch {
    return { ok: false, message: UNREACHABLE };
  }
}

function tell(id, text) {
  for (const each of ['problem', 'news']) {
    Object.assign(element(each), { textContent: each === id ? text : '', hidden: each !== id || !text });
  }
}

function show(name) {
  for (const view of document.querySelectorAll('[data-view]')) view.hidden = view.dataset.view !== name;
}

async function showPage() {
  const session = await call('/get-session');
  if (!session.ok) return show('offline');
  user = session.user;
  const wanted = location.hash.slice(1);
  show(query.has('token') ? 'reset' : user ? 'account' : ['sign-up', 'forgot'].includes(wanted) ? wanted : 'log-in');
  element('verify').hidden = !user || user.emailVerified;
  element('who').textContent = user?.email ?? '';
  element('check').innerHTML = user ? '<unalike-banner full change-url="#change"></unalike-banner>' : '';
}

/** In `block` mode a new password gets a 428. Show the code, wait for the person, and send the form again. */
async function confirmed(path, body) {
  let reply = await call(path, body);
  while (reply.code === 'CONSENT_REQUIRED') {
    element('code').textContent = reply.consent.code;
    Object.assign(element('mailto'), { href: reply.consent.mailto });
    element('mailto').dataset.from = body.email ?? user?.email ?? '';
    const dialog = element('consent');
    dialog.showModal();
    for (let state = 'pending'; state === 'pending' && dialog.open; ) {
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      const consent = await call('/unalike/consent');
      state = consent.code === 'NO_CONSENT' ? 'over' : (consent.state ?? state);
    }
    if (!dialog.open) return { ok: false, message: 'The password was not checked, so nothing has changed.' };
    dialog.close();
    reply = await call(path, body);
  }
  return reply;
}

for (const form of document.querySelectorAll('form[data-path]')) {
  form.addEventListener('submit', async (event) => {
    event.preventDefault();
    const { path, news } = form.dataset;
    const body = Object.fromEntries(new FormData(form));
    if ('token' in body) body.token = query.get('token');
    if (path === '/send-verification-email') body.email = user.email;
    tell();
    event.submitter.disabled = true;
    const reply = await confirmed(path, body);
    event.submitter.disabled = false;
    if (!reply.ok) return tell('problem', PLAIN_WORDS[reply.code] ?? reply.message ?? UNREACHABLE);
    form.reset();
    form.closest('details')?.removeAttribute('open');
    query.delete('token');
    history.replaceState(null, '', '/');
    await showPage();
    tell('news', news);
  });
}

element('resend').addEventListener('click', async () => {
  element('resent').textContent = (await call('/unalike/resend', {})).message ?? 'More mails are on their way.';
});

// A real site leaves a mailto: link to the person's mail program. Here it opens the example's mailbox.
addEventListener('click', (event) => {
  const link = event.target.closest('a');
  if (link?.hash === '#change') element('change').open = true;
  if (link?.protocol !== 'mailto:') return;
  event.preventDefault();
  const draft = new URLSearchParams({ from: link.dataset.from ?? user.email, mailto: link.href });
  open(`${element('mailbox').href}compose?${draft}`);
});

addEventListener('hashchange', () => {
  if (user) return;
  tell();
  showPage();
});
element('retry').addEventListener('click', showPage);
if (query.has('error')) tell('problem', PLAIN_WORDS[query.get('error')] ?? PLAIN_WORDS.INVALID_TOKEN);
await showPage();
