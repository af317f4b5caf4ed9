import './runtime.js';
import { hunt } from '../hunting.js';
import { runDays } from './days.js';
import { runSeed } from './seed.js';

await hunt(process.argv[3] === 'days' ? runDays : runSeed);
