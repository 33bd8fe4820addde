# An AMI of Ubuntu 24.04
bootstrap: ubuntu
variables:
  instance_type: t3.small
  iam_instance_profile: ''
  aws_vpc_id: ''
  aws_subnet_id: ''
builder: amazon-ebs
plugins:
  amazon: { source: github.com/hashicorp/amazon, version: '>= 1.3.0' }
source:
  ami_name: pupistry-ubuntu-{{timestamp}}
  region: ${var.region}
  instance_type: ${var.instance_type}
  iam_instance_profile: ${var.iam_instance_profile}
  vpc_id: ${var.aws_vpc_id}
  subnet_id: ${var.aws_subnet_id}
  ssh_username: ubuntu
  ssh_timeout: 15m
  ssh_clear_authorized_keys: true
  source_ami_filter:
    owners: ['099720109477']
    most_recent: true
    filters:
      name: 'ubuntu/images/hvm-ssd-gp3/ubuntu-noble-24.04-amd64-server-*'
      architecture: x86_64
      root-device-type: ebs
execute_command: sudo sh -e '{{ .Path }}'
