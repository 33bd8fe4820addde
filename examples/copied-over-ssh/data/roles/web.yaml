base::purpose: the web site
