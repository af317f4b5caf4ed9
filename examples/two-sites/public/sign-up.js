// Sends the form, waits while the user confirms, and sends it again. A cookie carries the consent.
const POLL_MS = 1000;

const element = (id) => document.getElementById(id);
const form = element('form');

async function call(path, body) {
  const post = body && { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) };
  try {
    const response = await fetch(`/api/auth${path}`, post);
    return { ok: response.ok, ...(await response.json()) };
  } catch {
    return { ok: false, message: 'The site cannot be reached. Please try again.' };
  }
}

function show(step, problem = '') {
  for (const id of ['form', 'consent', 'welcome']) element(id).hidden = id !== step;
  Object.assign(element('problem'), { textContent: problem, hidden: !problem });
  (step === 'form' ? form.password : element(step).querySelector('h1')).focus();
}

/** Resolves with the state in which the consent ended its wait. */
async function waitForUser(consent) {
  element('code').textContent = `${consent.code.slice(0, 3)} ${consent.code.slice(3)}`;
  // A real site sets `href` to `consent.mailto` itself. This one opens the example's mailbox.
  element('mailto').search = new URLSearchParams({ from: form.email.value, mailto: consent.mailto });
  element('resend').textContent = 'Send more mails';
  show('consent');
  let status = consent;
  while (status.state === 'pending') {
    const progress = `${status.confirmations} of ${status.needed} confirmed`;
    // A screen reader reads out every change.
    if (element('progress').textContent !== progress) element('progress').textContent = progress;
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    const reply = await call('/unalike/consent');
    if (reply.code === 'NO_CONSENT') return 'expired';
    if (reply.ok) status = reply;
  }
  element('progress').textContent = 'Checking your password…';
  return status.state;
}

async function signUp() {
  const email = form.email.value;
  const reply = await call('/sign-up/email', { name: email, email, password: form.password.value });
  if (reply.ok) return show('welcome');
  if (reply.code !== 'CONSENT_REQUIRED') return show('form', reply.message);
  if ((await waitForUser(reply.consent)) === 'expired') return show('form', 'The time ran out. Please try again.');
  return signUp();
}

form.addEventListener('submit', async (event) => {
  event.preventDefault();
  const button = form.querySelector('button');
  button.disabled = true;
  await signUp();
  button.disabled = false;
});

element('resend').addEventListener('click', async ({ target }) => {
  const reply = await call('/unalike/resend', {});
  target.textContent = reply.ok ? 'More mails are on their way' : reply.message;
});
