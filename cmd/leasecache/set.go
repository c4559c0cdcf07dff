package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/peer"
)

type setOptions struct {
	remote
	ttl               time.Duration
	tags              []string
	contentType, from string
	maxValue          int
}

func setCommand() command {
	var o setOptions
	return command{
		name:     "set",
		operands: []string{"[KEY]", "[VALUE]"},
		summary:  "store a value, or many",
		details: `Store VALUE under KEY. Without VALUE, store all of stdin, byte for byte.
With --from, store one entry for each line of JSON, such as get --json writes:
  {"key": "user:42", "value": "Ada", "ttl": "10m", "tags": ["users"]}
A failure says if the write may still take effect.`,
		examples: []string{
			"leasecache set user:42 Ada --ttl 10m --tag users --tag team/7",
			"leasecache set logo --content-type image/png < logo.png",
			"leasecache set --from entries.jsonl",
			"leasecache set -- balance -5",
		},
		settings: o.settings(client.Quorum,
			setting{name: "ttl", value: "TIME", otherwise: "the peer's --ttl", set: into(&o.ttl, parsePositiveDuration),
				usage: "how long the value is fresh"},
			setting{name: "tag", value: "TAG", verbatim: true, set: o.addTag,
				usage: "a tag to invalidate it by; repeat the flag for more"},
			setting{name: "content-type", value: "TYPE", set: into(&o.contentType, parseText),
				usage: "the media type that HTTP serves it with"},
			setting{name: "from", value: "FILE", set: into(&o.from, parseInput),
				usage: "in place of KEY: lines of JSON, or - for stdin"},
			setting{name: "max-value", value: "SIZE", preset: formatSize(peer.DefaultMaxValue), set: into(&o.maxValue, parseMaxValue),
				usage: "the largest value to send; raise it to the peers' own"},
		),
		run: func(ctx context.Context, operands []string) error {
			switch {
			case o.from != "" && len(operands) > 0:
				return usagef("--from reads the keys from a file, and %s is a KEY: keep one", quoteKey(operands[0]))
			case o.from != "":
				return setFrom(ctx, &o)
			case len(operands) == 0:
				return usagef("KEY is missing: write %s set KEY [VALUE], or %[1]s set --from FILE", program)
			}
			return set(ctx, &o, operands[0], operands[1:])
		},
	}
}

func (o *setOptions) addTag(tag string) error {
	if tag == "" {
		return errors.New("name a tag, or leave the flag out")
	}
	o.tags = append(o.tags, tag)
	return nil
}

func parseInput(text string) (string, error) {
	if text == "" {
		return "", errors.New("name a file, or - for stdin")
	}
	return text, nil
}

func parseMaxValue(text string) (int, error) {
	size, err := parseSize[int](text)
	if size > largestValue {
		return 0, fmt.Errorf("write a size up to %s", formatSize(largestValue))
	}
	return size, err
}

func (o *setOptions) writeOptions() []client.WriteOption {
	return []client.WriteOption{o.consistency, client.TTL(o.ttl), client.Tags(o.tags...), client.ContentType(o.contentType)}
}

func set(ctx context.Context, o *setOptions, key string, given []string) (err error) {
	var value []byte
	if len(given) > 0 {
		value = []byte(given[0])
	} else if value, err = io.ReadAll(io.LimitReader(stdin("the value"), int64(o.maxValue)+1)); err != nil {
		return fmt.Errorf("cannot read the value from stdin: %w", err)
	}
	out, action := results{json: o.json}, "set "+quoteKey(key)
	if err := o.checkSize(value); err != nil {
		out.wrote(keyResult(key), action, err)
		return out.end()
	}
	return o.call(ctx, func(ctx context.Context, c *client.CacheClient) error {
		out.wrote(keyResult(key), action, c.Set(ctx, key, value, o.writeOptions()...))
		return out.end()
	})
}

// checkSize cannot be left to the peer: input is read only up to --max-value, and
// a peer with a higher limit would store the part that was read.
func (o *setOptions) checkSize(value []byte) error {
	if len(value) > o.maxValue {
		return client.ErrTooLarge.Errorf("the value has more than %d bytes: raise --max-value, on the peers and here", o.maxValue)
	}
	return nil
}

// stdin tells a person at a terminal why the command seems to hang.
func stdin(what string) io.Reader {
	if isTerminal(os.Stdin) {
		fmt.Fprintf(os.Stderr, "%s: reading %s from the terminal, until end of file (Ctrl-D)\n", program, what)
	}
	return os.Stdin
}
