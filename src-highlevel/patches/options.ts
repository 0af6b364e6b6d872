import { checkOptions } from '../errors/checks.js';
import { ExecutionPath, automatic } from '../calls/paths.js';

export function checkPath(path: ExecutionPath = automatic): ExecutionPath {
  if (path instanceof ExecutionPath) return path;
  throw new TypeError('path must be software, hardware or automatic');
}

export function checkPatchOptions(options: unknown, known: readonly string[]): void {
  if (options instanceof ExecutionPath)
    throw new TypeError('options must be an object, but it is a path; pass { path }');
  checkOptions(options, known);
}
