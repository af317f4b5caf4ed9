export { referenceGroup as group } from './reference-group.js';
