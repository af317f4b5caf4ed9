import type { Random } from './random.js';

/** Latitude and longitude of cities in which clouds have regions. */
const PLACES = {
  virginia: [39.0, -77.5],
  oregon: [45.8, -119.7],
  'sao-paulo': [-23.5, -46.6],
  dublin: [53.3, -6.3],
  frankfurt: [50.1, 8.7],
  'cape-town': [-33.9, 18.4],
  mumbai: [19.1, 72.9],
  singapore: [1.3, 103.8],
  tokyo: [35.7, 139.7],
  sydney: [-33.9, 151.2],
} as const;

export type Region = keyof typeof PLACES;
export const REGIONS = Object.keys(PLACES) as Region[];

const EARTH_RADIUS_KM = 6371;
const FIBRE_KM_PER_MS = 200;
/** Cables are longer than great circles. With this, Virginia is 105 ms from Frankfurt, and Dublin 275 from Sydney. */
const DETOUR = 1.6;

/** Half the round trip between two regions. */
export function oneWayMs(from: Region, to: Region) {
  const [[lat1, lon1], [lat2, lon2]] = [from, to].map((region) => PLACES[region].map((deg) => (deg * Math.PI) / 180));
  const cosine = Math.sin(lat1) * Math.sin(lat2) + Math.cos(lat1) * Math.cos(lat2) * Math.cos(lon1 - lon2);
  return from === to ? 0 : (DETOUR * EARTH_RADIUS_KM * Math.acos(cosine)) / FIBRE_KM_PER_MS;
}

/** Gives each party a region when it is first asked about, and returns the one-way delay between two parties. */
export function scatter(random: Pick<Random, 'pick'>) {
  const regions = new Map<unknown, Region>();
  const regionOf = (party: unknown) => regions.get(party) ?? regions.set(party, random.pick(REGIONS)).get(party);
  return (from: unknown, to: unknown) => oneWayMs(regionOf(from), regionOf(to));
}
