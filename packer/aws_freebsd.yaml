# An AMI of FreeBSD 14
bootstrap: freebsd
variables:
  instance_type: t3.small
  iam_instance_profile: ''
  aws_vpc_id: ''
  aws_subnet_id: ''
builder: amazon-ebs
plugins:
  amazon: { source: github.com/hashicorp/amazon, version: '>= 1.3.0' }
source:
  ami_name: pupistry-freebsd-{{timestamp}}
  region: ${var.region}
  instance_type: ${var.instance_type}
  iam_instance_profile: ${var.iam_instance_profile}
  vpc_id: ${var.aws_vpc_id}
  subnet_id: ${var.aws_subnet_id}
  ssh_username: ec2-user
  ssh_timeout: 15m
  # Packer clears its key with sudo, which FreeBSD lacks.
  ssh_clear_authorized_keys: false
  source_ami_filter:
    owners: ['782442783595']
    most_recent: true
    filters:
      name: 'FreeBSD 14.*-RELEASE-amd64* base UFS'
      architecture: x86_64
      root-device-type: ebs
execute_command: su -m root -c 'sh -e {{ .Path }}'
cleanup: [rm -f /home/ec2-user/.ssh/authorized_keys]
