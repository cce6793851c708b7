# goreleaser release --snapshot --clean   builds everything into dist, and publishes nothing.
version: 2
project_name: mqtk

builds:
  - main: ./cmd/mqtk
    env: [CGO_ENABLED=0]
    flags: [-trimpath]
    # Leaves out the flag library's Markdown converter, which compiles regular expressions at every start.
    tags: [urfave_cli_no_docs]
    ldflags: ["-s -w -X main.release={{ .Version }}"]
    mod_timestamp: "{{ .CommitTimestamp }}"
    # .ci/run compiles each of these lines.
    targets:
      - linux_amd64
      - linux_arm64
      - linux_arm_7
      - darwin_amd64
      - darwin_arm64
      - windows_amd64
      - windows_arm64

archives:
  - formats: [tar.gz]
    format_overrides:
      - goos: windows
        formats: [zip]
    files:
      - README.md
      - docs
      - man
      - src: cmd/mqtk/completions/*
        dst: completions
        strip_parent: true

checksum:
  name_template: checksums.txt

nfpms:
  - formats: [deb, rpm]
    maintainer: The mqtk developers
    section: net
    description: MQTT tools that lose nothing and say what the broker did
    contents:
      - src: man/*.1
        dst: /usr/share/man/man1/
      - src: man/*.5
        dst: /usr/share/man/man5/
      - src: README.md
        dst: /usr/share/doc/mqtk/README.md
      - src: docs
        dst: /usr/share/doc/mqtk/docs
        type: tree
      - src: cmd/mqtk/completions/mqtk.bash
        dst: /usr/share/bash-completion/completions/mqtk
      - src: cmd/mqtk/completions/mqtk.fish
        dst: /usr/share/fish/vendor_completions.d/mqtk.fish
      - src: cmd/mqtk/completions/mqtk.zsh
        dst: /usr/share/zsh/vendor-completions/_mqtk
        packager: deb
      - src: cmd/mqtk/completions/mqtk.zsh
        dst: /usr/share/zsh/site-functions/_mqtk
        packager: rpm

release:
  disable: true
