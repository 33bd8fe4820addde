# A private bucket for Pupistry's releases, with a user for builders, and a user and a role for nodes.

terraform {
  required_providers {
    aws = {
      source  = "hashicorp/aws"
      version = ">= 5.0"
    }
  }
}

variable "bucket_name" {
  type        = string
  description = "general.s3_bucket."
}

variable "prefix" {
  type        = string
  default     = ""
  description = "general.s3_prefix. End it with a slash to get a folder."

  validation {
    condition     = can(regex("^[A-Za-z0-9_./-]*$", var.prefix))
    error_message = "The prefix may hold only letters, digits and _ . / - characters."
  }
}

variable "name" {
  type        = string
  default     = "pupistry"
  description = "The start of the names of users, policies and the role."
}

data "aws_partition" "current" {}

locals {
  bucket_arn = "arn:${data.aws_partition.current.partition}:s3:::${var.bucket_name}"
  objects    = "${local.bucket_arn}/${var.prefix}"

  statements = {
    # Without ListBucket, S3 answers 403 for a key that is merely missing.
    read = [
      { Effect = "Allow", Action = "s3:GetObject", Resource = "${local.objects}*" },
      { Effect = "Allow", Action = "s3:ListBucket", Resource = local.bucket_arn },
    ]
    # Earlier versions of an object cannot be deleted.
    publish = [
      { Effect = "Allow", Action = ["s3:PutObject", "s3:DeleteObject", "s3:AbortMultipartUpload"], Resource = "${local.objects}*" },
      { Effect = "Deny", Action = "s3:DeleteObjectVersion", Resource = "${local.objects}*" },
    ]
    any-report = [
      { Effect = "Allow", Action = "s3:PutObject", Resource = "${local.objects}reports/*" },
    ]
    own-report = [
      { Effect = "Allow", Action = "s3:PutObject", Resource = "${local.objects}reports/$${aws:username}.json" },
    ]
    any-shared = [
      { Effect = "Allow", Action = "s3:PutObject", Resource = "${local.objects}shared/*" },
    ]
    # A star matches slashes too, so without the Deny a node could flood a rule's folder.
    own-shared = [
      { Effect = "Allow", Action = "s3:PutObject", Resource = "${local.objects}shared/*/*/$${aws:username}.json" },
      { Effect = "Deny", Action = "s3:PutObject", Resource = "${local.objects}shared/*/*/*/*" },
    ]
    slots = [
      { Effect = "Allow", Action = "s3:PutObject", Resource = "${local.objects}slots/*" },
    ]
  }

  tls_only = {
    Sid       = "TlsOnly"
    Effect    = "Deny"
    Principal = "*"
    Action    = "s3:*"
    Resource  = [local.bucket_arn, "${local.bucket_arn}/*"]
    Condition = { Bool = { "aws:SecureTransport" = "false" } }
  }
}

resource "aws_s3_bucket" "releases" {
  bucket = var.bucket_name
}

resource "aws_s3_bucket_public_access_block" "releases" {
  bucket                  = aws_s3_bucket.releases.id
  block_public_acls       = true
  block_public_policy     = true
  ignore_public_acls      = true
  restrict_public_buckets = true
}

resource "aws_s3_bucket_ownership_controls" "releases" {
  bucket = aws_s3_bucket.releases.id
  rule {
    object_ownership = "BucketOwnerEnforced"
  }
}

resource "aws_s3_bucket_server_side_encryption_configuration" "releases" {
  bucket = aws_s3_bucket.releases.id
  rule {
    apply_server_side_encryption_by_default {
      sse_algorithm = "AES256"
    }
  }
}

resource "aws_s3_bucket_versioning" "releases" {
  bucket = aws_s3_bucket.releases.id
  versioning_configuration {
    status = "Enabled"
  }
}

# No rule touches a release's current version: the live one may be the oldest here.
resource "aws_s3_bucket_lifecycle_configuration" "releases" {
  bucket     = aws_s3_bucket.releases.id
  depends_on = [aws_s3_bucket_versioning.releases]
  rule {
    id     = "leftovers"
    status = "Enabled"
    filter {}
    abort_incomplete_multipart_upload {
      days_after_initiation = 1
    }
    noncurrent_version_expiration {
      noncurrent_days = 30
    }
    expiration {
      expired_object_delete_marker = true
    }
  }
  # What a node shares is written again at each heartbeat, and holds for 28 days at most.
  rule {
    id     = "shared"
    status = "Enabled"
    filter {
      prefix = "${var.prefix}shared/"
    }
    expiration {
      days = 30
    }
    noncurrent_version_expiration {
      noncurrent_days = 1
    }
  }
}

resource "aws_s3_bucket_policy" "releases" {
  bucket     = aws_s3_bucket.releases.id
  depends_on = [aws_s3_bucket_public_access_block.releases]
  policy     = jsonencode({ Version = "2012-10-17", Statement = [local.tls_only] })
}

resource "aws_iam_policy" "access" {
  for_each = toset(keys(local.statements))
  name     = "${var.name}-${each.key}"
  policy   = jsonencode({ Version = "2012-10-17", Statement = local.statements[each.key] })
}

resource "aws_iam_user" "builder" {
  name = "${var.name}-builder"
}

resource "aws_iam_user_policy_attachment" "builder" {
  for_each   = toset(["read", "publish"])
  user       = aws_iam_user.builder.name
  policy_arn = aws_iam_policy.access[each.key].arn
}

resource "aws_iam_user" "node" {
  name = "${var.name}-node"
}

resource "aws_iam_user_policy_attachment" "node" {
  for_each   = toset(["read", "any-report", "any-shared", "slots"])
  user       = aws_iam_user.node.name
  policy_arn = aws_iam_policy.access[each.key].arn
}

resource "aws_iam_group" "named_nodes" {
  name = "${var.name}-named-nodes"
}

resource "aws_iam_group_policy_attachment" "named_nodes" {
  for_each   = toset(["read", "own-report", "own-shared", "slots"])
  group      = aws_iam_group.named_nodes.name
  policy_arn = aws_iam_policy.access[each.key].arn
}

resource "aws_iam_role" "node" {
  name = "${var.name}-node"
  assume_role_policy = jsonencode({
    Version   = "2012-10-17"
    Statement = [{ Effect = "Allow", Principal = { Service = "ec2.amazonaws.com" }, Action = "sts:AssumeRole" }]
  })
}

resource "aws_iam_role_policy_attachment" "node" {
  for_each   = toset(["read", "any-report", "any-shared", "slots"])
  role       = aws_iam_role.node.name
  policy_arn = aws_iam_policy.access[each.key].arn
}

resource "aws_iam_instance_profile" "node" {
  name = "${var.name}-node"
  role = aws_iam_role.node.name
}

# No secret is made here: it would stay in the state file.

output "s3_bucket" {
  description = "general.s3_bucket"
  value       = aws_s3_bucket.releases.id
}

output "s3_prefix" {
  description = "general.s3_prefix"
  value       = var.prefix
}

output "region" {
  description = "build.region and agent.region"
  value       = aws_s3_bucket.releases.region
}

output "builder_keys" {
  description = "Run this for build.access_key_id and build.secret_access_key."
  value       = "aws iam create-access-key --user-name ${aws_iam_user.builder.name}"
}

output "node_keys" {
  description = "Run this for agent.access_key_id and agent.secret_access_key, for nodes outside EC2."
  value       = "aws iam create-access-key --user-name ${aws_iam_user.node.name}"
}

output "instance_profile" {
  description = "Give this to EC2 nodes, and leave the agent's keys blank."
  value       = aws_iam_instance_profile.node.name
}

output "named_nodes_group" {
  description = "A user in this group can write slots, and only the report and shared data of the node that has its name."
  value       = aws_iam_group.named_nodes.name
}
