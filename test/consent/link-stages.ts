import { expect } from 'vitest';
import { mailNames, postToLink, readMail, waitForMails } from '../../cluster/local/mail-reader.js';
import { header } from '../directory/frozen-directory.js';
import { realDirectory } from './real-directory.js';
import { CODE, PATIENCE, startServices } from './service-rig.js';

export const WRONG = '111111';

/** Four replicas' pages on the shipped directory. Each `person()` has an address and a request of their own. */
export async function startPeople() {
  const directory = realDirectory();
  const { world } = directory;
  const { replicas, sink } = await startServices({ count: 4, directory });
  let people = 0;

  async function person({ locale = undefined } = {}) {
    const address = `person-${people++}@example.test`;
    const offer = (consent: Buffer, locale?: string) =>
      Promise.all(replicas.map(({ consentService }) => consentService.takeAddress({ consent, address, locale })));
    const own = {
      world,
      directory,
      address,
      id: Buffer.alloc(0),
      /** The link under test, and the other one of its request. */
      link: '',
      other: '',
      async ask(options = {}, language = locale) {
        const id = directory.request({ address, ...options });
        await offer(id, language);
        const mails = await waitForMails(sink.folder, { handle: id.toString('base64url') }, 2);
        await expect.poll(() => directory.read(id).mailed.length, PATIENCE).toBeGreaterThanOrEqual(2);
        return { id, mails, link: mails[0].link, other: mails[1].link };
      },
      /** Has site 1 use the standing consent, and gives the notice. */
      async use(language?: string) {
        const before = await mailNames(sink.folder);
        const id = directory.request({ address, site: 1, verified: true });
        await offer(id, language);
        await expect.poll(() => directory.read(id).notice.sent, PATIENCE).not.toEqual([]);
        const name = (await mailNames(sink.folder)).find((each) => !before.includes(each));
        return { id, notice: await readMail(sink.folder, name) };
      },
      async post(link: string, form) {
        const response = await postToLink(link, { code: CODE, ...form });
        await response.arrayBuffer();
        return response.status;
      },
      async confirm(form = {}, links = [own.link, own.other]) {
        for (const link of links) await own.post(link, { action: 'confirm', ...form });
      },
      bySite: (operation: string, fields = {}) =>
        world.order(world.sites[0], { [operation]: { consent: own.id, ...fields } }),
    };
    return Object.assign(own, await own.ask());
  }
  return { person, directory };
}

const [OPEN, ONE_MORE, DONE, DENIED] = ['Enter your code', 'Confirmed. One more to go', 'All done', 'Request denied'];
const [LATE, LOCKED] = ['The check may already have run', 'Too many wrong codes'];
const [CONFIRMING, DENYING] = ['Your confirmation is on its way', 'Your denial is on its way'];
const TICKED = { standing: 'yes' };

const query = (person) => person.bySite('admit', { query: header() });
const lapse = ({ world }) => {
  world.skewMs += 901_000;
};

/**
 * How a link gets to each stage, its heading there, the forms that it offers, and where each action leads. An action
 * with no entry changes no heading.
 */
export const STAGES = {
  open: { reach() {}, heading: OPEN, forms: ['confirm', 'deny'], confirm: ONE_MORE, deny: DENIED },
  last: {
    reach: (person) => person.confirm({}, [person.other]),
    heading: OPEN,
    forms: ['confirm', 'deny'],
    confirm: DONE,
    deny: DENIED,
  },
  superseded: {
    reach: (person) => person.ask(),
    heading: OPEN,
    says: 'A newer request from this website has replaced this one',
    forms: ['confirm', 'deny'],
    confirm: ONE_MORE,
    deny: DENIED,
  },
  confirmed: {
    reach: (person) => person.confirm(TICKED, [person.link]),
    heading: ONE_MORE,
    says: 'Tick the same box there',
    forms: ['deny'],
    deny: DENIED,
  },
  confirming: {
    reach: (person) => Object.assign(person.directory, { down: true }) && person.confirm({}, [person.link]),
    heading: CONFIRMING,
    forms: ['deny'],
    deny: DENYING,
  },
  denying: {
    reach: (person) => Object.assign(person.directory, { down: true }) && person.post(person.link, { action: 'deny' }),
    heading: DENYING,
    forms: [],
  },
  locked: {
    reach: (person) => person.confirm({ code: WRONG }, Array(5).fill(person.link)),
    heading: LOCKED,
    says: 'another operator sends you one',
    forms: ['deny'],
    deny: DENIED,
  },
  done: { reach: (person) => person.confirm(), heading: DONE, forms: ['deny'], deny: DENIED },
  queried: {
    reach: (person) => person.confirm(TICKED).then(() => query(person)),
    heading: DONE,
    says: 'Automatic checks are on',
    forms: ['stop', 'deny'],
    deny: LATE,
  },
  allowed: {
    reach: (person) => person.confirm(TICKED).then(() => lapse(person)),
    heading: 'You allowed this check',
    says: 'Automatic checks are on',
    forms: ['stop', 'deny'],
    deny: LATE,
  },
  denied: {
    reach: (person) => person.post(person.link, { action: 'deny' }),
    heading: DENIED,
    says: 'in 2 mails from different operators',
    forms: [],
  },
  deniedElsewhere: {
    reach: (person) => person.post(person.other, { action: 'deny' }),
    heading: DENIED,
    forms: ['deny'],
  },
  quiet: {
    reach: (person) => Promise.all([person.link, person.other].map((link) => person.post(link, { action: 'deny' }))),
    heading: DENIED,
    says: 'cannot have you mailed again',
    forms: [],
  },
  late: {
    async reach(person) {
      await person.confirm(TICKED);
      query(person);
      await person.post(person.link, { action: 'deny' });
    },
    heading: LATE,
    says: 'Sites must ask you first',
    forms: [],
  },
  unheeded: {
    async reach(person) {
      const { world, directory, mails } = person;
      const replica = world.replicas.find(({ name }) => mails[0].from.includes(name));
      world.order(replica, { deny: { consent: directory.request({ address: person.address }) } });
      await person.post(person.link, { action: 'deny' });
    },
    heading: 'The request is not stopped yet',
    forms: [],
  },
  replaced: {
    reach: (person) => person.bySite('withdraw') && person.ask(),
    heading: 'A newer request replaced this one',
    forms: ['deny'],
  },
  withdrawn: { reach: (person) => person.bySite('withdraw'), heading: 'This request has ended', forms: ['deny'] },
  expired: { reach: lapse, heading: 'This request has expired', forms: ['deny'] },
};
