/**
 * Takes the place of a release's curve worker. Each kind of result is computed once and then repeated, and each proof is
 * taken as true. So messages have their true sizes, and cross threads as usual, but the curve work costs nothing.
 */
import { randomBytes } from 'node:crypto';

const ANSWER_BYTES = 96;
const computed = new Map();
const TRUE = () => true;

/** The directory charges one query once, so each gets a key of its own. */
const distinct = (query) => ({ ...query, requesterKey: new Uint8Array(randomBytes(32)) });

/** Those keys are random bytes, so the one real computation gets a point in their place: the group's generator. */
const requesterKey = Buffer.from('e2f2ae0a6abc4e71a884a961c500515f58e30b6aa582dd8db6a65945e08d2d76', 'hex');
const withPoint = (argument) => ({ ...argument, requesterKey, query: { ...argument.query, requesterKey } });

const STAND_INS = {
  provedQuery: (_, once) => distinct(once()),
  prepareQuery: (_, once) => distinct(once()),
  finishQuery: (_, once) => once(),
  verifyQuery: TRUE,
  sealAnswer: (_, once) => once(),
  verifyAnswers: ({ answers }) => answers.map(TRUE),
  shuffle: (_, once) => once(),
  verifyShuffle: TRUE,
  openList: (_, once) => once(),
  verifyOpening: TRUE,
  findMatches: ({ list }) => Array(list.length / ANSWER_BYTES).fill(false),
};

let real;

export default async function runTask({ worker, ...task }) {
  real ??= (await import(worker)).default;
  const { name, argument } = task;
  const kind = `${name} ${argument.list?.length ?? argument.setSize ?? argument.query?.setSize}`;
  const once = () => computed.get(kind) ?? computed.set(kind, real({ name, argument: withPoint(argument) })).get(kind);
  return STAND_INS[name] ? STAND_INS[name](argument, once) : real(task);
}
