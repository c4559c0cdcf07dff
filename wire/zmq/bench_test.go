package zmq

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/go-zeromq/zmq4"
	"github.com/stretchr/testify/require"
)

const benchPayload = 256

// BenchmarkEcho has each caller, on a goroutine of its own, send a request and
// wait for the reply. All share one connection.
func BenchmarkEcho(b *testing.B) {
	for _, callers := range []int{1, 64} {
		b.Run(fmt.Sprintf("inflight=%d", callers), func(b *testing.B) {
			addr := serveEcho(b, Options{})
			replies := replyChannels(callers)
			conns := make(chan *Conn, 1)
			d := Dial(addr, Options{}, func(c *Conn) Handler {
				conns <- c
				return onMessage(func(frames [][]byte) { replies[frames[0][0]] <- struct{}{} })
			}, nil)
			defer d.Close()
			runCallers(b, replies, receive(b, conns).Send)
		})
	}
}

// BenchmarkStockEcho is BenchmarkEcho over zmq4's Socket types, for comparison.
func BenchmarkStockEcho(b *testing.B) {
	for _, callers := range []int{1, 64} {
		b.Run(fmt.Sprintf("inflight=%d", callers), func(b *testing.B) {
			var loops sync.WaitGroup
			defer loops.Wait()
			router, dealer := zmq4.NewRouter(b.Context()), zmq4.NewDealer(b.Context())
			defer router.Close()
			defer dealer.Close()
			require.NoError(b, router.Listen("tcp://127.0.0.1:0"))
			require.NoError(b, dealer.Dial("tcp://"+router.Addr().String()))

			replies := replyChannels(callers)
			loops.Go(func() {
				for m, err := router.Recv(); err == nil; m, err = router.Recv() {
					_ = router.Send(m)
				}
			})
			loops.Go(func() {
				for m, err := dealer.Recv(); err == nil; m, err = dealer.Recv() {
					replies[m.Frames[0][0]] <- struct{}{}
				}
			})
			runCallers(b, replies, func(frames [][]byte) error { return dealer.Send(zmq4.NewMsgFrom(frames...)) })
		})
	}
}

func replyChannels(callers int) []chan struct{} {
	replies := make([]chan struct{}, callers)
	for i := range replies {
		replies[i] = make(chan struct{}, 1)
	}
	return replies
}

func runCallers(b *testing.B, replies []chan struct{}, send func([][]byte) error) {
	var (
		callers sync.WaitGroup
		sent    atomic.Int64
	)
	b.ReportAllocs()
	b.ResetTimer()
	for id, reply := range replies {
		callers.Go(func() {
			request := [][]byte{{byte(id)}, make([]byte, benchPayload)}
			for sent.Add(1) <= int64(b.N) {
				if err := send(request); err != nil {
					b.Error(err)
					return
				}
				<-reply
			}
		})
	}
	callers.Wait()
	b.StopTimer()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "req/s")
}

// BenchmarkBareTCPEcho is the floor for one request in flight: no framing, and a
// caller that reads its own reply.
func BenchmarkBareTCPEcho(b *testing.B) {
	ln := listen(b)
	client, server := dialRaw(b, ln.Addr().String()), acceptRaw(b, ln)
	var echoing sync.WaitGroup
	defer echoing.Wait()
	defer client.Close()
	echoing.Go(func() { _, _ = io.Copy(server, server) })

	payload := make([]byte, benchPayload)
	for b.Loop() {
		_, _ = client.Write(payload) // the read reports a broken connection
		if _, err := io.ReadFull(client, payload); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "req/s")
}
