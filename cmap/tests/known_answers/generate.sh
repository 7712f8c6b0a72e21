#!/usr/bin/env bash
# Prints a card's whole life as a trace, with every cryptogram computed by the openssl command.
# It shares no code with the host or the emulator, which are both tested against its output:
#
#   bash generate.sh 3des > 3des.trace
#   bash generate.sh sm4 > sm4.trace
#
# It needs OpenSSL 3. Single DES is 3DES with equal halves, so no legacy provider is needed.
set -euo pipefail
shopt -s inherit_errexit

case ${1-} in
3des) alg=00 cipher=des-ede block=16 ;;
sm4) alg=01 cipher=sm4 block=32 ;;
*) echo "usage: $0 3des|sm4" >&2 && exit 2 ;;
esac

# All values are hex, so `block` and the other widths count digits.
hex() { od -An -v -tx1 | tr -d ' \n' | tr a-f A-F; }
text() { printf %s "$1" | hex; }
len1() { printf %02X $((${#1} / 2)); }
len2() { printf %04X $((${#1} / 2)); }
zero_fill() { # DATA WIDTH
    local data=$1
    while ((${#data} % $2)); do data+=00; done
    echo "$data"
}
pad() { zero_fill "${1}80" "$block"; }
sixteen() { zero_fill "${1}80" 32 | cut -c1-32; }

encrypt() { # MODE KEY DATA [OPTION...]
    local key=$2
    ((${#key} == 32)) || key=$key$key
    printf %b "$(sed 's/../\\x&/g' <<<"$3")" |
        openssl enc "-$cipher-$1" -nopad -K "$key" "${@:4}" | hex
}
ecb() { encrypt ecb "$1" "$2"; }
last_cbc_block() { # KEY IV DATA
    local blocks
    blocks=$(encrypt cbc "$1" "$(pad "$3")" -iv "$(zero_fill "$2" "$block")")
    echo "${blocks: -block}"
}
mac() { last_cbc_block "$@" | cut -c1-8; }

send() { # HEADER DATA LE ANSWER
    echo "> $1${2:+$(len1 "$2")}$2${3-}"
    echo "< ${4-}9000"
}

service=$(text 'SCard:\Sys\Srv')
select_service() { send 00A40400 "$service" 00; }

# The card's random numbers are 01020304, 05060708 and so on.
drawn=0
draw() {
    random=$(printf %02X $((drawn + 1)) $((drawn + 2)) $((drawn + 3)) $((drawn + 4)))
    drawn=$((drawn + 4))
}

prepare_card_key() {
    select_service
    draw
    send 00B20100 '' 04 "$random"
}

set_card_key() { # CURRENT NEW
    echo "# C.2.1: the card's key goes from $1 to $2"
    prepare_card_key
    local current message
    current=$(sixteen "$1")
    message=$(len1 "$2")$(ecb "$current" "$(pad "$(len1 "$2")$2")")
    send "00B202$alg" "$message$(mac "$current" "$random" "$message")"
}

create_bytecode() { # CARD-KEY FID AID NAME PARAMETERS IS-ATTACH KEY
    local load_key
    load_key=$(ecb "$(sixteen "$1")" "$(sixteen "$3")")
    echo "# C.2.2, C.2.3: create $3, with the load key $load_key"
    select_service
    send 00B10100 "$2$(len1 "$3")$3$(len1 "$4")$4$5"
    select_service
    send "00B103$alg" "$(ecb "$load_key" "$(pad "$(len1 "$3")$3$6$(len1 "$7")$7")")"
}

download() { # AID KEY CODE
    local rest=$3 count=0 session number code p1
    draw
    session=$(ecb "$(sixteen "$2")" "$(pad "${random}00F0")")
    echo "# C.2.4: download to $1, with the session key $session"
    send "00B105$alg" "0000$1" 0A "00F0$random$(mac "$session" 00 "${1}0000")"
    while [[ $rest ]]; do
        code=${rest:0:468} rest=${rest:468} number=$(printf %04X $((count + 1)))
        count=$((count + 1))
        if [[ $rest ]]; then p1=06; else p1=07; fi
        send "00B1$p1$alg" "$number$code$(mac "$session" 00 "$number$code")" 04 \
            "$(mac "$session" 00 "$1$number$code$(len2 "$code")")"
    done
}

get_token() { # AID KEY; sets `session`
    draw
    session=$(ecb "$(sixteen "$2")" "$(pad "$random$(len2 "$1")")")
    echo "# C.2.5: the token of $1, with the session key $session"
    select_service
    send "00B108$alg" "$(len2 "$1")$1" 08 "$random$(mac "$session" 00 "$1")"
}

# Keys and AIDs of full length and short ones, so that each kind of padding occurs.
first_key=A0A1A2A3A4A5A6A7A8A9AAAB
card_key=00112233445566778899AABBCCDDEEFF
app=F00102030405060708090A0B0C0D0E0F app_key=0123456789ABCDEFFEDCBA9876543210
domain=F0D1D2D3D4 domain_key=C0C1C2C3C4C5C6C7C8C9

echo "# Written by: bash generate.sh $1"
set_card_key "$(text 'SCard:\Sys\Key')" $first_key
set_card_key $first_key $card_key

create_bytecode $card_key DF01 $app "$(text sample.note)" CAFE 00 $app_key
download $app $app_key "$(for ((i = 0; i < 500; i++)); do printf %02X $((i % 251)); done)"
create_bytecode $card_key DF02 $domain "$(text sample.read-only)" '' 01 $domain_key
download $domain $domain_key "$(text filter)"

echo "# Table D.8: update the module"
select_service
download $app $app_key "$(text 'second version')"

echo "# C.2.8: create a native application"
select_service
send 00E00000 DF0306F0434D415002

get_token "$service" $card_key
echo "# C.2.7: promote"
send "00B10B$alg" "$app$(mac "$session" 00 $app)"

get_token $app $app_key
consent=$(last_cbc_block "$(sixteen $domain_key)" 00 $app$domain)
echo "# C.2.9: attach, with the first session key $consent"
message=$domain$(mac "$consent" 00 $domain)
send "00B10C$alg" "$message$(mac "$session" 00 "$message")"

get_token $app $app_key
echo "# C.2.6: delete"
send "00B10A$alg" "$(mac "$session" 00 $app)"

echo "# Delete the card's framework"
prepare_card_key
send "00B203$alg" "$(mac $card_key "$random" '')"
