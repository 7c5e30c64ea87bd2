# The two roles of cluster/aws.yaml, as a CloudFormation template. Both are limited to one bucket, and only the head
# may start and end nodes. See docs/clusters.md.
AWSTemplateFormatVersion: "2010-09-09"
Description: Roles for a distfuse cluster

Parameters:
  Bucket:
    Type: String
    Description: The bucket for datasets and runs, without s3://
  ClusterName:
    Type: String
    Default: distfuse
    Description: cluster_name in aws.yaml

Resources:
  BucketPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: ["s3:ListBucket"]
            Resource: {"Fn::Sub": "arn:aws:s3:::${Bucket}"}
          - Effect: Allow
            Action: ["s3:GetObject"]
            Resource: {"Fn::Sub": "arn:aws:s3:::${Bucket}/*"}
      Roles: [{Ref: HeadRole}, {Ref: WorkerRole}]

  WorkerRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Principal: {Service: ec2.amazonaws.com}, Action: "sts:AssumeRole"}

  HeadRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Principal: {Service: ec2.amazonaws.com}, Action: "sts:AssumeRole"}
      Policies:
        - PolicyName: drive-and-autoscale
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              # Only a driver writes, and it runs on the head.
              - Effect: Allow
                Action: ["s3:PutObject", "s3:DeleteObject", "s3:AbortMultipartUpload"]
                Resource: {"Fn::Sub": "arn:aws:s3:::${Bucket}/*"}
              - Effect: Allow
                Action: ["ec2:DescribeInstances", "ec2:DescribeInstanceTypes", "ec2:RunInstances"]
                Resource: "*"
              - Effect: Allow
                Action: ["ec2:CreateTags"]
                Resource: "*"
                Condition: {StringEquals: {"ec2:CreateAction": RunInstances}}
              - Effect: Allow
                Action: ["ec2:CreateTags", "ec2:TerminateInstances"]
                Resource: "*"
                Condition: {StringEquals: {"aws:ResourceTag/ray-cluster-name": {Ref: ClusterName}}}
              - Effect: Allow
                Action: ["iam:PassRole"]
                Resource: {"Fn::GetAtt": [WorkerRole, Arn]}
                Condition: {StringEquals: {"iam:PassedToService": ec2.amazonaws.com}}
              # An account's first spot request creates this role.
              - Effect: Allow
                Action: ["iam:CreateServiceLinkedRole"]
                Resource: "*"
                Condition: {StringEquals: {"iam:AWSServiceName": spot.amazonaws.com}}
              # The name of the current image.
              - Effect: Allow
                Action: ["ssm:GetParameters"]
                Resource: {"Fn::Sub": "arn:aws:ssm:${AWS::Region}:*:parameter/aws/service/canonical/*"}

  HeadProfile:
    Type: AWS::IAM::InstanceProfile
    Properties:
      InstanceProfileName: {"Fn::Sub": "${ClusterName}-head"}
      Roles: [{Ref: HeadRole}]

  WorkerProfile:
    Type: AWS::IAM::InstanceProfile
    Properties:
      InstanceProfileName: {"Fn::Sub": "${ClusterName}-worker"}
      Roles: [{Ref: WorkerRole}]
