package sim

import (
	"time"

	"github.com/leasecache/leasecache/wire"
)

const (
	// epoch is the true wall time at which every run begins.
	epoch wire.Millis = 1_800_000_000_000
	// trueRate is the rate of a clock without drift.
	trueRate = 1000
	// maxDrift keeps any two rates within 5% of each other.
	maxDrift = 24
)

// clock is a machine's view of time.
type clock struct {
	// It read base at the true time since, and has run at rate from then on.
	base, since time.Duration
	rate        int64
	// offset is added for the wall clock alone.
	offset time.Duration
	// jumped is the true time of the last change of offset.
	jumped time.Duration
}

func newClock() clock { return clock{rate: trueRate, jumped: longAgo} }

func (c *clock) read(now time.Duration) time.Duration {
	return c.base + (now-c.since)*time.Duration(c.rate)/trueRate
}

func (c *clock) wall(now time.Duration) wire.Millis { return epoch.Add(c.read(now) + c.offset) }

// when returns the first true time at which the clock reads at least t.
func (c *clock) when(t time.Duration) time.Duration {
	rate := time.Duration(c.rate)
	return c.since + ((t-c.base)*trueRate+rate-1)/rate
}

func (c *clock) setRate(now time.Duration, rate int64) {
	c.base, c.since, c.rate = c.read(now), now, rate
}
