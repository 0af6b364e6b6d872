import { addon } from '../native/addon.js';
import { type Bytes, asView } from './views.js';

/** The address of a view's first byte, for a descriptor that is built by hand. */
export function addressOf(view: Bytes): bigint {
  return addon.addressOf(asView('view', view));
}
