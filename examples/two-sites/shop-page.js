import { html } from 'hono/html';

const email = html`<label>Email <input name="email" type="email" autocomplete="email" required></label>`;

function password(label, name, isNew) {
  const kind = isNew ? html`autocomplete="new-password" minlength="8"` : html`autocomplete="current-password"`;
  return html`<label>${label} <input name="${name}" type="password" ${kind} required></label>`;
}

/** Every view of a shop. public/shop.js shows one at a time, and posts each form to its `data-path`. */
export function shopPage(shop, mailbox) {
  return html`<p id="problem" class="problem" role="alert" hidden></p>
<p id="news" class="news" role="status" hidden></p>

<form data-view="log-in" data-path="/sign-in/email" hidden>
  <h1>Log in</h1>
  ${email}${password('Password', 'password')}
  <button>Log in</button>
  <p class="links"><a href="#sign-up">Create an account</a> <a href="#forgot">Forgot your password?</a></p>
  <p class="note">${shop.customer.email} has long had an account here, with the password ${shop.customer.password}.</p>
</form>

<form data-view="sign-up" data-path="/sign-up/email" hidden>
  <h1>Create your account</h1>
  <input type="hidden" name="name">
  ${email}${password('Password', 'password', true)}
  <button>Sign up</button>
  <p class="links"><a href="#log-in">Log in instead</a></p>
</form>

<form data-view="forgot" data-path="/request-password-reset" data-news="If that address has an account, we have mailed it a link." hidden>
  <h1>Reset your password</h1>
  <input type="hidden" name="redirectTo" value="/">
  ${email}
  <button>Mail me a link</button>
  <p class="links"><a href="#log-in">Log in instead</a></p>
</form>

<form data-view="reset" data-path="/reset-password" data-news="Your new password is set." hidden>
  <h1>Choose a new password</h1>
  <input type="hidden" name="token">
  ${password('New password', 'newPassword', true)}
  <button>Set password</button>
</form>

<section data-view="account" hidden>
  <h1>Welcome to ${shop.title}</h1>
  <p class="note">You are logged in as <span id="who"></span>.</p>
  <form id="verify" data-path="/send-verification-email" data-news="We have mailed you a new link." hidden>
    <p>Please verify your address, with the link in <a id="mailbox" href="${mailbox.url}" target="_blank">your mailbox</a>.</p>
    <button class="quiet">Mail the link again</button>
  </form>
  <div id="check"></div>
  <details id="change">
    <summary>Change your password</summary>
    <form data-path="/change-password" data-news="Your password is changed.">
      ${password('Current password', 'currentPassword')}${password('New password', 'newPassword', true)}
      <button>Change password</button>
    </form>
  </details>
  <details>
    <summary>Delete your account</summary>
    <form data-path="/delete-user" data-news="Your account is deleted.">
      ${password('Password, to confirm', 'password')}
      <button>Delete for good</button>
    </form>
  </details>
  <form data-path="/sign-out" data-news="You are logged out."><button class="quiet">Log out</button></form>
</section>

<section data-view="offline" hidden>
  <h1>The shop cannot be reached</h1>
  <p>Please check your connection.</p>
  <button id="retry">Try again</button>
</section>

<dialog id="consent" aria-labelledby="consent-heading">
  <h2 id="consent-heading">May we check this password?</h2>
  <p>We ask other sites whether you use it there too, and none of them sees it. Enter this code at the links in two of our mails:</p>
  <p id="code" class="unalike-code"></p>
  <a class="button" href="${mailbox.url}" target="_blank">Open the mailbox</a>
  <a id="mailto" class="button quiet" href="${mailbox.url}">Or allow it by sending one mail</a>
  <button id="resend" class="quiet">Send more mails</button>
  <form method="dialog"><button class="quiet">Cancel</button></form>
  <p id="resent" class="note" role="status"></p>
</dialog>
<script type="module" src="/shop.js"></script>`;
}
