//go:build unix

package interop

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// grammar has a line for each form of a command. A word in angle brackets is drawn
// from a pool, one with bars is a choice, and one with a star comes 0 to 3 times.
// An underscore joins words that come together.
var grammar = []string{
	"get <key>", "mget <key> <key>*", "exists <key> <key>*", "type <key>", "strlen <key>",
	"ttl <key>", "pttl <key>", "expiretime <key>", "pexpiretime <key>",

	"set <key> <value>", "set <key> <number>", "set <key> <value> ex_<seconds>|px_<millis>",
	"set <key> <value> nx|xx|get|keepttl|ex_<seconds>|px_<millis>|exat_<date>|pxat_<instant>*",
	"set <key> <value> nx|xx|get get|keepttl|ex_<seconds>|px_<millis>|exat_<date>|pxat_<instant>",
	"setex <key> <seconds> <value>", "psetex <key> <millis> <value>", "setnx <key> <value>",
	"mset <key> <value> <key>_<value>*", "getset <key> <value>", "getdel <key>",
	"getex <key> persist|ex_<seconds>|px_<millis>|exat_<date>|pxat_<instant>*",
	"getex <key> persist|ex_<seconds>|px_<millis>|exat_<date>|pxat_<instant>",
	"del <key> <key>*", "unlink <key> <key>*",
	"incr <key>", "decr <key>", "incrby <key> <number>", "decrby <key> <number>",

	"expire <key> <seconds> nx|xx|gt|lt*", "pexpire <key> <millis> nx|xx|gt|lt*",
	"expireat <key> <date> nx|xx|gt|lt*", "pexpireat <key> <instant> nx|xx|gt|lt*",
	"expire <key> <seconds> nx|xx|gt|lt", "persist <key>",

	"keys <pattern>", "dbsize", "scan 0 match_<pattern>|count_<number>|type_string|type_hash*",
	"flushdb|flushall sync|async*", "multi", "exec", "exec|discard",

	"ping <value>*", "echo <value>", "time", "info server|clients|cluster*", "reset",
	"hello", "hello 2|3 setname_<name>|auth_<name>_<value>*", "auth <name> <value>*",
	"client id|info|list|help|getname|getname|getredir|trackinginfo", "client setname <name>",
	"client tracking on|on|off optin|optout*", "client caching yes|no",
	"command count|list|help", "command info <command> <command>*", "command getkeys <command> <key> <value>*",
	"nosuchcommand <value>*", "client|command nosuchsubcommand",
}

// clusterGrammar has what Redis answers only, or otherwise, in cluster mode.
var clusterGrammar = []string{
	"select 0|<number>", "readonly|readwrite|asking", "cluster info|nodes|slots|shards|myid|help",
	"cluster keyslot <key>|<value>|<pattern>", "cluster countkeysinslot <slot>", "cluster getkeysinslot <slot> 0|100|-1|x",
}

// ownCommands are not in Redis. checkCaching uses them.
var ownCommands = []string{"settag", "invalidate"}

var (
	maxInt, minInt = strconv.Itoa(math.MaxInt64), strconv.Itoa(math.MinInt64)

	numbers = []string{"0", "1", "1", "-1", "7", "-42", "100000", maxInt, minInt, "9223372036854775806", "9223372036854775808", "007", "+1", "-0", " 1", "1.5"}
	values  = []string{"", "text", "two words", "line\r\nbreak", "\x00\xff", "10", "-3", "{a}b", strings.Repeat("long", 300)}
	junk    = []string{"", "junk", "nx", "ex", "get", "count", "0", "-1", "3", "1.5", "a\r\nb", maxInt, minInt}
	keys    = []string{"a", "b", "ab", "c:1", "", "\xffé *\r\n"}

	patterns = []string{"*", "*", "*a*", "*b", "*?", "?", "??", "*[ab]", "*[^a]", "*[a-c]*", "*[c-a]", `*\**`, "*c:[0-9", "", "**b", "*[", `*\`}
)

// oneSlot is a hash tag, and oneSlotNumber its slot.
const oneSlot, oneSlotNumber = "{t}", "15891"

// generator makes commands whose replies depend neither on timing nor on the
// differences in docs/redis.md, which checkListedDifferences has.
type generator struct {
	*rand.Rand
	grammar []string
	keys    []string
	// tracking sequences stay on RESP3, and no other turns tracking on.
	tracking bool
}

func (g *generator) pick(pool ...string) string { return pool[g.IntN(len(pool))] }

// next returns commands that belong together.
func (g *generator) next() [][]string {
	for {
		words := g.expand(g.pick(g.grammar...))
		if g.IntN(5) == 0 {
			words = g.spoil(words)
		}
		if g.mend(words); g.excluded(words) {
			continue
		}
		name := nameOf(words)
		if g.IntN(2) == 0 {
			for i, word := range words {
				if i == 0 || slices.Contains([]string{"nx", "xx", "gt", "lt", "ex", "px", "keepttl", "match", "on"}, word) && i > 1 {
					words[i] = strings.ToUpper(word)
				}
			}
		}
		if name == "dbsize" || strings.HasSuffix(name, "keysinslot") {
			// Redis counts an expired key until something has looked at it.
			return [][]string{append([]string{"exists"}, g.keys...), words}
		}
		return [][]string{words}
	}
}

func (g *generator) expand(form string) (words []string) {
	for _, part := range strings.Fields(form) {
		part, repeated := strings.CutSuffix(part, "*")
		times := 1
		if repeated {
			times = []int{0, 0, 1, 1, 2, 3}[g.IntN(6)]
		}
		for range times {
			for word := range strings.SplitSeq(g.pick(strings.Split(part, "|")...), "_") {
				words = append(words, g.draw(word))
			}
		}
	}
	return words
}

// farDate is in 2096, in Unix seconds. No relative expiry reaches it.
const farDate = 4_000_000_000

func (g *generator) draw(word string) string {
	switch word {
	case "<key>":
		return g.pick(g.keys...)
	case "<value>":
		return g.pick(values...)
	case "<number>":
		return g.pick(numbers...)
	case "<pattern>":
		return g.pick(patterns...)
	case "<name>":
		return g.pick("default", "default", "ada", "", "two words")
	case "<slot>":
		return g.pick(oneSlotNumber, oneSlotNumber, "0", "16383", "16384", "-1")
	case "<command>":
		return g.pick("get", "set", "mset", "mget", "del", "getex", "expire", "incrby", "ping", "dbsize", "nosuchcommand")
	case "<seconds>", "<millis>":
		// mend makes the positive ones long.
		return g.pick("1", "1", "1", "1", "1", "1", "0", "-5", maxInt, minInt)
	case "<date>":
		return g.pick(strconv.Itoa(farDate+g.IntN(3)), strconv.Itoa(farDate+g.IntN(3)), g.pick("1000", "0", "-5", maxInt))
	case "<instant>":
		return g.pick(strconv.Itoa(farDate*1000+250*g.IntN(9)), strconv.Itoa(farDate*1000), g.pick("1000", "0", "-5", minInt))
	default:
		return word
	}
}

// spoil drops, adds or replaces an argument.
func (g *generator) spoil(words []string) []string {
	switch at := 1 + g.IntN(len(words)); {
	case at == len(words) || g.IntN(3) == 0:
		return slices.Insert(words, at, g.pick(junk...))
	case g.IntN(2) == 0:
		return slices.Delete(words, at, at+1)
	default:
		words[at] = g.pick(junk...)
		return words
	}
}

// mend puts known keys where keys go, and keeps expiries away from the present
// and from each other, whatever spoil has moved there.
func (g *generator) mend(words []string) {
	name := words[0]
	for i := 1; i < len(words); i++ {
		isKey := i == 1 && slices.ContainsFunc(g.grammar, func(form string) bool { return strings.HasPrefix(form, name+" <key>") }) ||
			slices.Contains([]string{"mget", "exists", "del", "unlink"}, name) || name == "mset" && i%2 == 1
		if isKey && !slices.Contains(g.keys, words[i]) {
			words[i] = g.pick(g.keys...)
		}
		role := ""
		if i == 2 {
			role = name
		} else if name == "set" || name == "getex" {
			role = words[i-1]
		}
		n, err := strconv.ParseInt(words[i], 10, 64)
		if err != nil || n <= 0 {
			continue
		}
		switch seconds := 1000 * (1 + g.IntN(1_000_000)); {
		case n == math.MaxInt64 && (role == "pxat" || role == "pexpireat"):
			// Redis takes this, and it is past the year 9999.
			words[i] = strconv.Itoa(farDate * 1000)
		case n == math.MaxInt64:
		case role == "ex" || role == "setex" || role == "expire":
			words[i] = strconv.Itoa(seconds)
		case role == "px" || role == "psetex" || role == "pexpire":
			words[i] = strconv.Itoa(seconds * 1000)
		}
	}
}

// excluded reports whether a command meets a listed difference.
func (g *generator) excluded(words []string) bool {
	switch name := nameOf(words); name {
	case "client tracking":
		return !g.tracking && slices.Contains(words, "on")
	case "hello":
		return g.tracking && slices.Contains(words, "2")
	case "reset":
		return g.tracking
	case "scan":
		// A cursor has no sign.
		return len(words) > 1 && (words[1] == "" || words[1][0] == '-')
	case "client list", "command list":
		// There are no filters.
		return len(words) > 2
	default:
		return false
	}
}

// nameOf returns a command's name in lower case, with its subcommand.
func nameOf(words []string) string {
	name := strings.ToLower(words[0])
	if len(words) > 1 && (name == "client" || name == "cluster" || name == "command") {
		name += " " + strings.ToLower(words[1])
	}
	return name
}
