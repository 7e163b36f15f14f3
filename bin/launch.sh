# Runs confab from source. The two commands beside this file source it, with their entry point as the first argument.
#
# A first line of `#!/usr/bin/env -S bun ...` would be shorter. But it cannot say what is wrong when Bun is missing, and
# BusyBox's env has no -S. This must stay plain POSIX sh, and every process that it starts delays each run.

if ! command -v bun >/dev/null 2>&1; then
  echo 'confab: this needs Bun, which is not on the PATH; run "npm install -g bun", or see https://bun.com' >&2
  # A shell's code for a command that was not found.
  exit 127
fi

# Bun adds BUN_OPTIONS to its own flags, so a --preload that was meant for another program would run inside confab. The
# value is set aside, and src/main.ts puts it back for the commands that confab runs.
if [ -n "${BUN_OPTIONS-}" ]; then
  export CONFAB_SAVED_BUN_OPTIONS="$BUN_OPTIONS"
  unset BUN_OPTIONS
fi

# With exec, Bun takes over this process, and with it the process id, the terminal and the ignored signals. The flags
# keep it from reading the current folder's .env, from running that folder's bunfig.toml, and from installing packages.
exec bun --no-env-file --config=/dev/null --no-install "$@"
