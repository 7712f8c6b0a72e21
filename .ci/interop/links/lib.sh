# What the checks of the transports share. `chipwire` is on PATH.

# Fails unless the output of a command matches a pattern, and shows it either way.
expect() {
    local pattern=$1 output
    shift
    output=$("$@" 2>&1) || { echo "$output"$'\n'"failed: $*" >&2; return 1; }
    echo "$output"
    grep -Eq -- "$pattern" <<<"$output" || { echo "expected: $pattern" >&2; return 1; }
}

# Repeats a command until it succeeds, for up to ten seconds.
eventually() {
    for _ in {1..100}; do
        "$@" 2>/dev/null && return
        sleep 0.1
    done
    "$@"
}

wait_for_card() {
    timeout 20 chipwire readers --wait -r "pcsc:$1"
}

# scriptor sends only what it is given, so on T=0 this gives the length that 6Cxx asks for.
check_scriptor() {
    local reader=$1 protocol=$2 length=00
    if [[ $protocol == T=0 ]]; then
        length=$(scriptor -r "$reader" <<<'00 A4 04 00 00' | sed -n 's/^< 6C \(..\).*/\1/p')
    fi
    expect "Using $protocol protocol" scriptor -r "$reader" <<<'reset'
    expect '^< 6F .. 84 08 A0 00 00 01 51' scriptor -r "$reader" <<<"00 A4 04 00 $length"
}

# The balance that `chipwire demo` leaves behind.
check_flow_left_a_purse() {
    expect '"balance": 8750' chipwire -r "$1" purse balance --json
}
