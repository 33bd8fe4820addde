site::admins:
  - ops@example.com
  - oncall@example.com
