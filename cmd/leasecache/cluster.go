package main

import (
	"context"
	"strconv"

	"github.com/leasecache/leasecache/client"
)

func clusterCommand() command {
	return command{
		name:     "cluster",
		operands: []string{"COMMAND"},
		summary:  "take a peer out, or change weights, replicas and pins",
		details: `Change a running cluster. Each command shows its progress and waits for the end;
Ctrl-C stops the waiting, not the change. leasecache status lists the ids.
To add a peer, start it with leasecache serve --join.`,
		examples: []string{
			"leasecache cluster leave cache-3",
			"leasecache cluster weight cache-1 2 --api 10.0.0.2:6001",
			"leasecache help cluster remove",
		},
		subcommands: []command{
			leaveCommand(), removeCommand(), weightCommand(), replicasCommand(), moveCommand(), unpinCommand(), recoverCommand(),
		},
	}
}

func leaveCommand() command {
	var o changeOptions
	return command{
		name:     "cluster leave",
		operands: []string{"ID"},
		summary:  "drain a live peer, which then exits",
		details: `Move a live peer's slots to the others. It then exits with status 0, and its data
directory is of no more use. This cannot be called off. For a dead peer, use remove.`,
		examples: []string{"leasecache cluster leave cache-3", "leasecache cluster leave cache-3 --no-wait"},
		settings: o.settings(),
		run:      func(ctx context.Context, operands []string) error { return o.carryOut(ctx, leaveOrder(operands[0])) },
	}
}

func removeCommand() command {
	var o changeOptions
	var force bool
	return command{
		name:     "cluster remove",
		operands: []string{"ID"},
		summary:  "take out a peer that may be dead",
		details: `Take a peer out for good, and copy its slots from their other replicas.
That is refused if some of them have lost their majority. With --force those are
emptied, and a failed peer that in fact still runs can fetch their keys a second time.`,
		examples: []string{"leasecache cluster remove cache-3", "leasecache cluster remove cache-3 --force"},
		settings: o.settings(setting{name: "force", set: into(&force, strconv.ParseBool), usage: "empty the peer's slots that have lost their majority"}),
		run: func(ctx context.Context, operands []string) error {
			return o.carryOut(ctx, removeOrder(operands[0], force))
		},
	}
}

func weightCommand() command {
	var o changeOptions
	return command{
		name:     "cluster weight",
		operands: []string{"ID", "W"},
		summary:  "set a peer's share of the slots",
		details: `Give a peer the weight W. Peers hold slots in proportion to their weights, but none
holds a slot twice. With 0, a peer holds none and stays a member.`,
		examples: []string{"leasecache cluster weight cache-1 2", "leasecache cluster weight cache-1 0"},
		settings: o.settings(),
		run: func(ctx context.Context, operands []string) error {
			weight, err := parseWeight(operands[1])
			if err != nil {
				return usagef("W is %q: %w", operands[1], err)
			}
			return o.carryOut(ctx, weightOrder(operands[0], weight))
		},
	}
}

func replicasCommand() command {
	var o changeOptions
	return command{
		name:     "cluster replicas",
		operands: []string{"N|all"},
		summary:  "set how many peers hold each key",
		details:  `Keep each key on N peers, or on all. While there are fewer than N, each has a copy.`,
		examples: []string{"leasecache cluster replicas 5", "leasecache cluster replicas all"},
		settings: o.settings(),
		run: func(ctx context.Context, operands []string) error {
			count, err := parseReplicas(operands[0])
			if err != nil {
				return usagef("N is %q: %w", operands[0], err)
			}
			return o.carryOut(ctx, replicasOrder(count))
		},
	}
}

func slotsSetting(target *slotRange) setting {
	return setting{name: "slots", value: "A-B", required: true, set: into(target, parseSlots), usage: "the slots from A to B, or a single one"}
}

func moveCommand() command {
	var o changeOptions
	var pinned slotRange
	var to string
	return command{
		name:    "cluster move",
		summary: "pin slots to a peer",
		details: `Make a peer the primary of some slots, until they are unpinned or it leaves.
Pins cannot overlap, but one replaces a pin of the very same slots.`,
		examples: []string{"leasecache cluster move --slots 0-999 --to cache-2", "leasecache cluster move --slots 42 --to cache-2"},
		settings: o.settings(
			slotsSetting(&pinned),
			setting{name: "to", value: "ID", required: true, set: into(&to, parseText), usage: "the peer that is to be their primary"},
		),
		run: func(ctx context.Context, _ []string) error {
			return o.carryOut(ctx, pinOrder(client.Pin{First: pinned.first, Last: pinned.last, To: to}))
		},
	}
}

func unpinCommand() command {
	var o changeOptions
	var within slotRange
	return command{
		name:     "cluster unpin",
		summary:  "let pinned slots move again",
		details:  `Remove every pin that lies wholly within --slots. leasecache status lists the pins.`,
		examples: []string{"leasecache cluster unpin --slots 0-999", "leasecache cluster unpin --slots 0-16383"},
		settings: o.settings(slotsSetting(&within)),
		run:      func(ctx context.Context, _ []string) error { return o.carryOut(ctx, unpinOrder(within)) },
	}
}

func recoverCommand() command {
	// It has to reach the survivors that the operator means, and none of the lost.
	o := changeOptions{remote: remote{onlyGiven: true}}
	var force bool
	return command{
		name:    "cluster recover",
		summary: "go on after a majority of the voters is gone for good",
		details: `Have the peers that are left take over the slot table, when a majority of the
voters is gone for good. Give --api one of those that are left, and afterwards
remove the failed peers. It needs --force: if the lost voters are in fact running
elsewhere, the cluster splits in two. If they can be started again, do that instead.`,
		examples: []string{"leasecache cluster recover --force --api 10.0.0.2:6001"},
		settings: o.settings(setting{name: "force", set: into(&force, strconv.ParseBool), usage: "accept the risk of splitting the cluster"}),
		run: func(ctx context.Context, _ []string) error {
			if !force {
				return usagef("recover is for when a majority of the voters is gone for good; %s: make sure that they are stopped, and add --force", recoverRisk)
			}
			return o.carryOut(ctx, recoverOrder())
		},
	}
}
