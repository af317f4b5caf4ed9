import { sameBytes } from '../crypto/bytes.js';
import { isShareKey } from '../crypto/key-generation.js';
import { type Card, readCard } from '../files/card.js';
import { fileError } from '../files/text-file.js';
import { policyWith } from '../protocol/policy.js';
import { draftRoster, type Roster } from '../protocol/roster.js';
import { UnalikeError } from '../runtime/errors.js';
import { readPolicyFile } from './policy-file.js';

/** Names for those who go or are reinstated, and paths of cards for those who come or change. */
export interface RosterChange {
  readonly addReplica?: readonly string[];
  readonly removeReplica?: readonly string[];
  readonly rotateReplica?: readonly string[];
  readonly admitSite?: readonly string[];
  readonly expelSite?: readonly string[];
  readonly rotateSite?: readonly string[];
  readonly reinstateSite?: readonly string[];
  /** A TOML file with the policy fields to change. */
  readonly policy?: string;
}

type Role = Card['role'];

function checkedCard(path: string, role?: Role): Card {
  const card = readCard(path);
  if (role && card.role !== role) throw fileError(path, `it is a ${card.role}'s card, not a ${role}'s`);
  if (card.role === 'replica' && !isShareKey(card.shareKey)) throw fileError(path, 'its share key is not valid');
  return card;
}

function checkNoClash(members: readonly Card[], card: Card, path: string): void {
  for (const other of members) {
    if (other.name === card.name) throw fileError(path, `the name ${card.name} is already taken`);
    if (sameBytes(other.key, card.key)) throw fileError(path, `its key is already that of ${other.name}`);
    if (other.role === 'replica' && card.role === 'replica' && other.address === card.address) {
      throw fileError(path, `its address is already that of ${other.name}`);
    }
  }
}

function addMember(members: Card[], path: string, role?: Role): void {
  const card = checkedCard(path, role);
  checkNoClash(members, card, path);
  members.push(card);
}

function placeOf(members: readonly Card[], role: Role, name: string): number {
  const place = members.findIndex((member) => member.role === role && member.name === name);
  if (place < 0) throw new UnalikeError('invalid-argument', `The roster has no ${role} named ${JSON.stringify(name)}.`);
  return place;
}

function replaceMember(members: Card[], path: string, role: Role): void {
  const card = checkedCard(path, role);
  const place = placeOf(members, role, card.name);
  checkNoClash(members.toSpliced(place, 1), card, path);
  members[place] = card;
}

function byRole(members: readonly Card[]) {
  return {
    replicas: members.filter((member) => member.role === 'replica'),
    sites: members.filter((member) => member.role === 'site'),
  };
}

/** Members are sorted by name, so whoever joins the same cards gets the same fingerprint. */
export function firstRoster(name: string, cards: readonly string[], policyFile?: string): Roster {
  const members: Card[] = [];
  for (const path of cards) addMember(members, path);
  members.sort((left, right) => (left.name < right.name ? -1 : 1));
  const policy = policyWith(policyFile === undefined ? {} : readPolicyFile(policyFile));
  return draftRoster({ name, ...byRole(members), policy, reinstated: [] });
}

export function changedRoster(current: Roster, change: RosterChange): Roster {
  const members: Card[] = [
    ...current.replicas.map((replica) => ({ role: 'replica' as const, ...replica })),
    ...current.sites.map((site) => ({ role: 'site' as const, ...site })),
  ];
  for (const name of change.removeReplica ?? []) members.splice(placeOf(members, 'replica', name), 1);
  for (const name of change.expelSite ?? []) members.splice(placeOf(members, 'site', name), 1);
  for (const path of change.rotateReplica ?? []) replaceMember(members, path, 'replica');
  for (const path of change.rotateSite ?? []) replaceMember(members, path, 'site');
  for (const path of change.addReplica ?? []) addMember(members, path, 'replica');
  for (const path of change.admitSite ?? []) addMember(members, path, 'site');
  const reinstated = [...new Set(change.reinstateSite)];
  for (const name of reinstated) placeOf(members, 'site', name);
  const policy = policyWith(change.policy === undefined ? {} : readPolicyFile(change.policy), current.policy);
  return draftRoster({ name: current.name, ...byRole(members), policy, reinstated }, current);
}
