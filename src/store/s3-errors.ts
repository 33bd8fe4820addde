import { PupistryError, asExpectedError, errorCode, messageOf } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { redactUrls } from '../basics/redact.js';
import { formatTime } from '../basics/units.js';
import type { S3Access } from './access.js';
import { missingObject, writeConflict } from './contract.js';
import { CredentialSearchError } from './s3-credentials.js';
import { NonsenseReplyError } from './s3-transport.js';
import { AccessDeniedError, ArchivedObjectError, UnreadableObjectError } from './store.js';
import { TimeLimitError } from './timing.js';

/** What a request was for. */
export interface Purpose {
  verb: 'read' | 'write' | 'list' | 'remove';
  /** The object, as `s3://bucket/key`. */
  where: string;
}

interface SdkError {
  name?: string;
  Region?: unknown;
  $metadata?: { httpStatusCode?: number; clockSkewCorrected?: boolean };
  $response?: { statusCode?: number; headers?: Record<string, string | undefined> };
}

const PERMISSIONS = {
  read: 's3:GetObject, and s3:ListBucket (without which AWS also refuses a key that is merely missing)',
  write: 's3:PutObject, and s3:GetObject for a conditional write',
  list: 's3:ListBucket',
  remove: 's3:DeleteObject',
};
const BAD_CREDENTIALS = [
  'InvalidAccessKeyId',
  'SignatureDoesNotMatch',
  'ExpiredToken',
  'InvalidToken',
  'InvalidTokenId',
  'TokenRefreshRequired',
];
const PASSING_FAULTS = [
  'TimeoutError',
  'RequestTimeout',
  'SlowDown',
  'InternalError',
  'RequestTimeTooSkewed',
  'KMS.ThrottlingException',
  // Two writes met, and the other need not have succeeded.
  'ConditionalRequestConflict',
  'OperationAborted',
];
const WRONG_REGION = ['AuthorizationHeaderMalformed', 'IllegalLocationConstraintException'];
const KMS_ADVICE =
  "The bucket's KMS key must be enabled. Reading needs kms:Decrypt on it, and writing kms:GenerateDataKey too.";
const NETWORK_FAULT = /^(ECONN|EHOST|ENET|EPIPE|ETIMEDOUT|EAI_AGAIN|ENOTFOUND|EADDRNOTAVAIL|ERR_STREAM_PREM)/;
const TLS_FAULT = /CERT|SELF_SIGNED|_SSL_|_TLS_|LEAF_SIGNATURE|EPROTO/;

export function httpStatusOf(error: unknown): number | undefined {
  return (error as SdkError).$metadata?.httpStatusCode ?? (error as SdkError).$response?.statusCode;
}

export function errorNameOf(error: unknown): string {
  return (error as SdkError).name ?? '';
}

/** Where the server says that the bucket is. */
export function regionNamedBy(error: unknown): string | undefined {
  if (![301, 307, 400].includes(httpStatusOf(error) ?? 0)) return undefined;
  const region =
    (error as SdkError).$response?.headers?.['x-amz-bucket-region'] ?? (error as SdkError).Region;
  return typeof region === 'string' && /^[a-z\d][a-z\d-]{0,40}$/.test(region) ? region : undefined;
}

/** A server that names no region may refuse an unknown one, and AWS knows no key of another partition. */
export function mayBeWrongRegion(error: unknown): boolean {
  return [...WRONG_REGION, ...BAD_CREDENTIALS, 'InvalidRegionName', 'InvalidRegion'].includes(
    errorNameOf(error),
  );
}

export function mayPass(error: unknown): boolean {
  if (error instanceof CredentialSearchError) return mayPass(error.cause);
  const status = httpStatusOf(error) ?? 0;
  return (
    error instanceof TimeLimitError ||
    // The SDK has adopted the server's clock for the next try.
    (error as SdkError).$metadata?.clockSkewCorrected === true ||
    [408, 429, 500, 502, 503, 504].includes(status) ||
    PASSING_FAULTS.includes(errorNameOf(error)) ||
    NETWORK_FAULT.test(errorCode(error) ?? '')
  );
}

/** One short line, since the server chooses the words. */
export function reasonOf(error: unknown): string {
  const status = httpStatusOf(error);
  const message = printable((messageOf(error).split('\n')[0] ?? '').slice(0, 300)).replace(/\.$/, '');
  if (status === undefined || errorCode(error) !== undefined) return message;
  const name = printable(errorNameOf(error).slice(0, 60));
  if (/^(Unknown|Error|TypeError|SyntaxError|\d+)$/.test(name)) return `the server answered HTTP ${status}`;
  return `${/^Unknown/.test(message) ? 'the server refused' : message} (${name}, HTTP ${status})`;
}

export interface Route {
  access: S3Access;
  proxy: string | undefined;
}

export function explainS3Error(error: unknown, { verb, where }: Purpose, route: Route): PupistryError {
  if (error instanceof PupistryError && !(error instanceof NonsenseReplyError)) return error;
  const through = route.proxy === undefined ? '' : ` through the proxy ${redactUrls(route.proxy)}`;
  if (error instanceof CredentialSearchError) {
    const [reason, advice] = explainSearch(error.cause, route.access);
    return new PupistryError(`Cannot ${verb} ${where}${through}: ${reason}.`, { advice, cause: error.cause });
  }
  const name = errorNameOf(error);
  const status = httpStatusOf(error);
  if (name === 'NoSuchKey') return missingObject(where);
  if (name === 'ConditionalRequestConflict') return writeConflict(where);
  if (name === 'InvalidObjectState') return archivedObject(where);
  const denied = status === 403 && ![...BAD_CREDENTIALS, 'RequestTimeTooSkewed'].includes(name);
  const unreadable = verb === 'read' && isSealed(error);
  const Kind = denied ? AccessDeniedError : unreadable ? UnreadableObjectError : PupistryError;
  return new Kind(`Cannot ${verb} ${where}${through}: ${reasonOf(error)}.`, {
    advice:
      denied && !isAboutKms(error)
        ? `The credentials from ${credentialSource(route.access)} need ${PERMISSIONS[verb]}.`
        : adviceFor(error, route.access),
    cause: error,
  });
}

/** Whoever writes an object chooses its encryption: a KMS key that is since disabled, or a key of their own. */
function isSealed(error: unknown): boolean {
  const name = errorNameOf(error);
  if (httpStatusOf(error) !== 400 || mayPass(error)) return false;
  return name.startsWith('KMS.') || (name === 'InvalidRequest' && /encryption/i.test(messageOf(error)));
}

function isAboutKms(error: unknown): boolean {
  return errorNameOf(error).startsWith('KMS.') || /\bkms:[A-Z]/.test(messageOf(error));
}

/** The SDK tells these apart only by its words. */
function explainSearch(error: unknown, { section }: S3Access): [reason: string, advice: string] {
  const message = messageOf(error);
  if (/any providers/.test(message)) {
    return [
      'no AWS credentials were found',
      `Set ${section}.access_key_id and ${section}.secret_access_key, or AWS_PROFILE, or give this machine an IAM role.`,
    ];
  }
  if (/multi-factor/.test(message)) {
    return [
      'the AWS profile needs an MFA code, which Pupistry does not ask for',
      'Let the AWS CLI ask: eval "$(aws configure export-credentials --format env)"; unset AWS_PROFILE',
    ];
  }
  const reason = `getting AWS credentials failed: ${reasonOf(error)}`;
  if (mayPass(error)) return [reason, `Check the network and ${section}.proxy_uri.`];
  if (/^AccessDenied/.test(errorNameOf(error))) {
    return [
      reason,
      "The role's trust policy must admit this caller, and a user needs sts:AssumeRole on the role.",
    ];
  }
  return [
    reason,
    'Check AWS_PROFILE and that profile in ~/.aws. "aws sts get-caller-identity" tries the same.',
  ];
}

function credentialSource({ section, credentials }: S3Access): string {
  return credentials === undefined
    ? 'the environment, ~/.aws or the role of this machine'
    : `${section}.access_key_id and ${section}.secret_access_key`;
}

function adviceFor(error: unknown, access: S3Access): string {
  const { section } = access;
  const name = errorNameOf(error);
  const status = httpStatusOf(error) ?? 0;
  if (BAD_CREDENTIALS.includes(name)) return `Check the credentials from ${credentialSource(access)}.`;
  if (name === 'NoSuchBucket' || name === 'InvalidBucketName') {
    return 'Check general.s3_bucket and general.s3_endpoint, or create the bucket.';
  }
  if (name === 'RequestTimeTooSkewed') {
    return `This machine's clock says ${formatTime(new Date())}. Set it right, with NTP if you can.`;
  }
  if (status === 301 || WRONG_REGION.includes(name)) {
    return `Set ${section}.region to the region of the bucket.`;
  }
  if (status === 407) return `Put the proxy's user and password in ${section}.proxy_uri.`;
  if (status === 501) return 'Pupistry needs a store with ListObjectsV2 and multipart uploads.';
  if (status >= 500 || status === 429 || ['KMS.ThrottlingException', 'OperationAborted'].includes(name)) {
    return 'The store is in trouble or busy. Try again later.';
  }
  if (isAboutKms(error)) return KMS_ADVICE;
  if (TLS_FAULT.test(errorCode(error) ?? '')) {
    return 'For a private CA, name its certificate in NODE_EXTRA_CA_CERTS. For a server without TLS, start general.s3_endpoint with http://.';
  }
  if (mayPass(error)) {
    return `Check the network, general.s3_endpoint, ${section}.region and ${section}.proxy_uri.`;
  }
  return asExpectedError(error)?.advice ?? 'Check that general.s3_endpoint is the address of an S3 API.';
}

function archivedObject(where: string): ArchivedObjectError {
  return new ArchivedObjectError(`${where} is in cold storage, and cannot be read until it is restored.`, {
    advice:
      'Restore it with "aws s3api restore-object", or build and push it again. ' +
      'Then change the lifecycle rule that moves releases to Glacier.',
  });
}
