/** Counts rather than times, so that a file is accepted or refused alike on every machine. */
export const PUPPETFILE_LIMITS = {
  fileBytes: 256 * 1024,
  /** The one limit of time. The parser cannot count its steps, and some nonsense takes it quadratic time. */
  parseMilliseconds: 5000,
  /** That it reads or tests for; and the text of all the files that it evaluates. */
  paths: 500,
  includedBytes: 1024 * 1024,
  modules: 5000,
  steps: 1_000_000,
  /** Evaluation starts again for each new path. */
  stepsOfAllPasses: 10_000_000,
  /** Expressions and calls under evaluation at once. */
  depth: 300,
  stringLength: 65_536,
  collectionSize: 50_000,
  /** Arrays and hashes inside each other. */
  dataDepth: 50,
  patternSize: 10_000,
  patternDepth: 50,
  pathBytes: 1024,
  pathSegments: 32,
  segmentBytes: 255,
  /** Errors, and warnings, that are shown for one file. */
  messages: 20,
} as const;
