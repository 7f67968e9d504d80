- id: halinit-check
  name: halinit check
  description: Find the mistakes in rc and .prop files.
  entry: halinit check
  language: golang
  files: (\.rc|\.prop|(^|/)etc/init/[^/]+\.hcl)$
  exclude: (^|/)ueventd[^/]*\.rc$
  require_serial: true
- id: halinit-fmt
  name: halinit fmt
  description: Lay out rc files in the standard way.
  entry: halinit fmt -w
  language: golang
  files: (\.rc|(^|/)etc/init/[^/]+\.hcl)$
  exclude: (^|/)ueventd[^/]*\.rc$
