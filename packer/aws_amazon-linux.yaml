# An AMI of Amazon Linux 2023
bootstrap: amazon-linux
variables:
  instance_type: t3.small
  iam_instance_profile: ''
  aws_vpc_id: ''
  aws_subnet_id: ''
builder: amazon-ebs
plugins:
  amazon: { source: github.com/hashicorp/amazon, version: '>= 1.3.0' }
source:
  ami_name: pupistry-amazon-linux-{{timestamp}}
  region: ${var.region}
  instance_type: ${var.instance_type}
  iam_instance_profile: ${var.iam_instance_profile}
  vpc_id: ${var.aws_vpc_id}
  subnet_id: ${var.aws_subnet_id}
  ssh_username: ec2-user
  ssh_timeout: 15m
  ssh_clear_authorized_keys: true
  source_ami_filter:
    owners: ['amazon']
    most_recent: true
    filters:
      name: 'al2023-ami-2023.*-x86_64'
      architecture: x86_64
      root-device-type: ebs
execute_command: sudo sh -e '{{ .Path }}'
