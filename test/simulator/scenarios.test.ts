import { test } from 'vitest';
import { SCENARIOS } from './scenarios/index.js';

for (const [behaviour, script] of Object.entries(SCENARIOS)) test(behaviour, script);
