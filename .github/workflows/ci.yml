name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      image: debian:12
      # Some tests mount loop devices and make namespaces, and the benchmarks need shared memory.
      options: --privileged --init --shm-size 4g
    steps:
      - name: Install git
        run: |
          apt-get update -qq
          apt-get install -y -qq --no-install-recommends ca-certificates git
          git config --system safe.directory '*'
      - uses: actions/checkout@v4
      - run: .ci/run
