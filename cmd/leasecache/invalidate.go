package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/leasecache/leasecache/client"
)

type invalidateOptions struct {
	remote
	prefix       string
	cascade, all bool
}

func invalidateCommand() command {
	var o invalidateOptions
	return command{
		name:     "invalidate",
		operands: []string{"[TAG]"},
		summary:  "delete every entry with a tag or a key prefix, or all entries",
		details: `Delete every entry that has TAG, or whose key has a --prefix, or --all of them,
on the whole cluster. A failure says if it may still take effect.`,
		examples: []string{
			"leasecache invalidate users/42",
			"leasecache invalidate users --cascade",
			"leasecache invalidate --prefix session:",
			"leasecache invalidate --all",
		},
		settings: o.settings(client.Quorum,
			setting{name: "cascade", set: into(&o.cascade, strconv.ParseBool), usage: "also the tags under TAG, as users/42 is under users"},
			setting{name: "prefix", value: "PREFIX", verbatim: true, set: o.setPrefix, usage: "in place of TAG: the keys that begin with this"},
			setting{name: "all", set: into(&o.all, strconv.ParseBool), usage: "in place of TAG: every key"},
		),
		run: func(ctx context.Context, tags []string) error { return invalidate(ctx, &o, tags) },
	}
}

func (o *invalidateOptions) setPrefix(text string) error {
	switch {
	case text == "":
		// It is most often a shell variable that was not set.
		return errors.New("name a prefix, or use --all to delete everything")
	case o.prefix != "":
		return errors.New("give one prefix at a time")
	}
	o.prefix = text
	return nil
}

func (o *invalidateOptions) check(tags []string) error {
	targets := len(tags)
	for _, given := range []bool{o.prefix != "", o.all} {
		if given {
			targets++
		}
	}
	switch {
	case targets != 1:
		return usagef("give one of TAG, --prefix and --all, to say what to invalidate")
	case len(tags) == 0 && o.cascade:
		return usagef("--cascade goes with a TAG: leave it out")
	case len(tags) == 1 && tags[0] == "":
		return usagef("TAG is empty: name a tag, or use --all to delete everything")
	}
	return nil
}

func invalidate(ctx context.Context, o *invalidateOptions, tags []string) error {
	if err := o.check(tags); err != nil {
		return err
	}
	opts := []client.WriteOption{o.consistency}
	if o.cascade {
		opts = append(opts, client.Cascade())
	}
	return o.call(ctx, func(ctx context.Context, c *client.CacheClient) error {
		out := results{json: o.json}
		var line resultJSON
		if len(tags) == 1 {
			line.Tag, line.TagBase64 = textOrBinary([]byte(tags[0]))
			out.wrote(line, "invalidate the tag "+quoteKey(tags[0]), c.Invalidate(ctx, tags[0], opts...))
			return out.end()
		}
		action := "invalidate the prefix " + quoteKey(o.prefix)
		if o.all {
			action = "invalidate everything"
		}
		line.Prefix, line.PrefixBase64 = textOrBinary([]byte(o.prefix))
		out.wrote(line, action, c.Flush(ctx, o.prefix, opts...))
		return out.end()
	})
}
