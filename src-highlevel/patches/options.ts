import { ExecutionPath, automatic } from '../paths.js';

export function checkPath(path: ExecutionPath = automatic): ExecutionPath {
  if (path instanceof ExecutionPath) return path;
  throw new TypeError('path must be software, hardware or automatic');
}
