package fsm

import (
	"math"
	"time"
)

// Never is a time that does not come.
const Never time.Duration = math.MaxInt64

const (
	// repeatAfter is how long a message goes unanswered before it is sent again.
	// Leases under 2 s shorten it in proportion.
	repeatAfter = 100 * time.Millisecond
	// repeatSpacing limits a peer to 500 repeated rounds a second. When answers are
	// late because there are many elections, repeats would only make them later.
	repeatSpacing = 2 * time.Millisecond
	// renewalsPerLease is also the number of pings per lease.
	renewalsPerLease = 4

	// slowByte is the time that a byte takes on a slow link, of 10 MB a second.
	slowByte = 100 * time.Nanosecond

	minBackoff = time.Second
	maxBackoff = 30 * time.Second
	// maxRetryAfter caps a back-off that the source asks for.
	maxRetryAfter = time.Hour
)

func (m *Machine) repeatInterval() time.Duration { return min(repeatAfter, m.cfg.Lease/20) }

// roundRepeat is the repeatInterval of a QUESTION or an ANNOUNCE.
func (m *Machine) roundRepeat() time.Duration {
	return min(max(m.repeatInterval(), time.Duration(m.busy)*repeatSpacing), m.renewInterval())
}

func (m *Machine) renewInterval() time.Duration { return m.cfg.Lease / renewalsPerLease }

// pollRepeat returns how long a message of some size may take to be synced and answered.
func (m *Machine) pollRepeat(size int) time.Duration {
	return 2*m.repeatInterval() + time.Duration(size)*slowByte
}

// leaseEnd returns how long a majority for a round sent at the given time
// holds. The tenth that is given up covers clocks that run at different rates.
func (m *Machine) leaseEnd(sent time.Duration) time.Duration { return sent + m.cfg.Lease/10*9 }

// patience returns how long an election may take: 150 to 300 ms at first, and
// longer after each one that came to nothing, so that slow links still elect.
func (m *Machine) patience(retries int) time.Duration {
	least := min(m.roundRepeat()*3/2<<min(retries, 16), m.cfg.Lease*2/5)
	return least + m.jitter(least)
}

// backoff returns how long the source is left alone after count failures in a row.
func (m *Machine) backoff(count uint8) time.Duration {
	least := min(minBackoff<<min(count-1, 16), maxBackoff)
	return least + m.jitter(least/4)
}

func (m *Machine) jitter(most time.Duration) time.Duration {
	return time.Duration(m.cfg.Rand.Int64N(int64(most) + 1))
}
