/** Wang and Reiter's estimate of how often a user's new password is exactly the one at a given other site. */
const EXACT_REUSE = 0.343;
/** The log-normal distribution that fits their curve for larger clusters. */
const LOG_MEAN = 11.885;
const LOG_DEVIATION = 41.77;

/** Φ(z) = 1/2 + φ(z) · (z + z³/3 + z⁵/(3·5) + …), which needs few terms for the |z| < 1 that occur here. */
function normalCdf(z: number): number {
  let sum = 0;
  for (let term = z, odd = 3; sum + term !== sum; term *= (z * z) / odd, odd += 2) sum += term;
  return 0.5 + (sum * Math.exp((-z * z) / 2)) / Math.sqrt(2 * Math.PI);
}

/** The chance that a typical user's new password falls in the real cluster of one other site. */
export function matchChance(clusterSize: number): number {
  return clusterSize === 1 ? EXACT_REUSE : normalCdf((Math.log(clusterSize) - LOG_MEAN) / LOG_DEVIATION);
}

/** The logarithm of the chance that no responder matches. It still tells plans apart where detection rounds to 1. */
export function logMissChance(clusterSize: number, responders: number): number {
  return responders * Math.log1p(-matchChance(clusterSize));
}
