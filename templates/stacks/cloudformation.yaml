AWSTemplateFormatVersion: '2010-09-09'
Description: A private bucket for Pupistry's releases, with a user for builders, and a user and a role for nodes.

Parameters:
  BucketName:
    Type: String
    Default: ''
    Description: Blank lets CloudFormation choose a name.
    AllowedPattern: ^([a-z0-9][a-z0-9.-]{1,61}[a-z0-9])?$
  Prefix:
    Type: String
    Default: ''
    Description: general.s3_prefix. End it with a slash to get a folder.
    AllowedPattern: ^[A-Za-z0-9_./-]*$

Conditions:
  HasBucketName: !Not [!Equals [!Ref BucketName, '']]

Resources:
  Bucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BucketName: !If [HasBucketName, !Ref BucketName, !Ref AWS::NoValue]
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      OwnershipControls:
        Rules:
          - ObjectOwnership: BucketOwnerEnforced
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault:
              SSEAlgorithm: AES256
      VersioningConfiguration:
        Status: Enabled
      # No rule touches a release's current version: the live one may be the oldest here.
      LifecycleConfiguration:
        Rules:
          - Id: leftovers
            Status: Enabled
            AbortIncompleteMultipartUpload:
              DaysAfterInitiation: 1
            NoncurrentVersionExpiration:
              NoncurrentDays: 30
            ExpiredObjectDeleteMarker: true
          # What a node shares is written again at each heartbeat, and holds for 28 days at most.
          - Id: shared
            Status: Enabled
            Prefix: !Sub ${Prefix}shared/
            ExpirationInDays: 30
            NoncurrentVersionExpiration:
              NoncurrentDays: 1

  BucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref Bucket
      PolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Sid: TlsOnly
            Effect: Deny
            Principal: '*'
            Action: s3:*
            Resource:
              - !Sub ${Bucket.Arn}
              - !Sub ${Bucket.Arn}/*
            Condition:
              Bool:
                aws:SecureTransport: 'false'

  ReadPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Read releases.
      PolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Effect: Allow
            Action: s3:GetObject
            Resource: !Sub ${Bucket.Arn}/${Prefix}*
          # Without it, S3 answers 403 for a key that is merely missing.
          - Effect: Allow
            Action: s3:ListBucket
            Resource: !Sub ${Bucket.Arn}

  PublishPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Publish and prune releases. Earlier versions of an object cannot be deleted.
      PolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Effect: Allow
            Action: [s3:PutObject, s3:DeleteObject, s3:AbortMultipartUpload]
            Resource: !Sub ${Bucket.Arn}/${Prefix}*
          - Effect: Deny
            Action: s3:DeleteObjectVersion
            Resource: !Sub ${Bucket.Arn}/${Prefix}*

  AnyReportPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Write a report under any name, for nodes that share an identity.
      PolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Effect: Allow
            Action: s3:PutObject
            Resource: !Sub ${Bucket.Arn}/${Prefix}reports/*

  OwnReportPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Write the report of the node that has this user's name.
      PolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Effect: Allow
            Action: s3:PutObject
            Resource: !Sub ${Bucket.Arn}/${Prefix}reports/${!aws:username}.json

  AnySharedPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Share data under any name, for nodes that share an identity.
      PolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Effect: Allow
            Action: s3:PutObject
            Resource: !Sub ${Bucket.Arn}/${Prefix}shared/*

  OwnSharedPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Share data as the node that has this user's name.
      PolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Effect: Allow
            Action: s3:PutObject
            Resource: !Sub ${Bucket.Arn}/${Prefix}shared/*/*/${!aws:username}.json
          # A star matches slashes too, so without this a node could flood a rule's folder.
          - Effect: Deny
            Action: s3:PutObject
            Resource: !Sub ${Bucket.Arn}/${Prefix}shared/*/*/*/*

  SlotsPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: Take and give back slots, for agent.slots.
      PolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Effect: Allow
            Action: s3:PutObject
            Resource: !Sub ${Bucket.Arn}/${Prefix}slots/*

  BuilderUser:
    Type: AWS::IAM::User
    Properties:
      ManagedPolicyArns: [!Ref ReadPolicy, !Ref PublishPolicy]

  NodeUser:
    Type: AWS::IAM::User
    Properties:
      ManagedPolicyArns: [!Ref ReadPolicy, !Ref AnyReportPolicy, !Ref AnySharedPolicy, !Ref SlotsPolicy]

  NamedNodesGroup:
    Type: AWS::IAM::Group
    Properties:
      ManagedPolicyArns: [!Ref ReadPolicy, !Ref OwnReportPolicy, !Ref OwnSharedPolicy, !Ref SlotsPolicy]

  NodeRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: '2012-10-17'
        Statement:
          - Effect: Allow
            Principal:
              Service: ec2.amazonaws.com
            Action: sts:AssumeRole
      ManagedPolicyArns: [!Ref ReadPolicy, !Ref AnyReportPolicy, !Ref AnySharedPolicy, !Ref SlotsPolicy]

  NodeInstanceProfile:
    Type: AWS::IAM::InstanceProfile
    Properties:
      Roles: [!Ref NodeRole]

# No secret is an output: whoever may describe the stack could read it.
Outputs:
  S3Bucket:
    Description: general.s3_bucket
    Value: !Ref Bucket
  S3Prefix:
    Description: general.s3_prefix
    Value: !Sub '"${Prefix}"'
  Region:
    Description: build.region and agent.region
    Value: !Ref AWS::Region
  BuilderKeys:
    Description: Run this for build.access_key_id and build.secret_access_key.
    Value: !Sub aws iam create-access-key --user-name ${BuilderUser}
  NodeKeys:
    Description: Run this for agent.access_key_id and agent.secret_access_key, for nodes outside EC2.
    Value: !Sub aws iam create-access-key --user-name ${NodeUser}
  InstanceProfile:
    Description: Give this to EC2 nodes, and leave the agent's keys blank.
    Value: !Ref NodeInstanceProfile
  NamedNodesGroup:
    Description: A user in this group can write slots, and only the report and shared data of the node that has its name.
    Value: !Ref NamedNodesGroup
