site_name: gr-ceus
site_description: GNU Radio blocks for the multi-user MIMO downlink
strict: true
hooks: [tools/site_hooks.py]
plugins: [search]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Learning:
      - Overview: index.md
      - tutorial.md
  - How to:
      - install.md
      - own-chain.md
      - own-data.md
      - own-rule.md
      - demo.md
      - sweeps.md
      - channels.md
      - recording.md
      - simulator.md
      - testbed.md
  - Explanation:
      - algorithms.md
      - link.md
      - prediction.md
      - coding.md
      - blocks.md
      - performance.md
      - architecture.md
  - Reference:
      - Blocks: reference/blocks.md
      - Python: reference/python.md
      - Commands: reference/commands.md
      - messages.md
      - glossary.md
