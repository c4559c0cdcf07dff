//go:build unix

package interop

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"
)

// reply is a RESP value as it was sent. Client libraries hide differences that matter here.
type reply struct {
	// kind is the type's first byte.
	kind byte
	// null is set for RESP2's null string and null array.
	null  bool
	text  string
	items []reply
}

func (r reply) String() string {
	switch {
	case r.null:
		return string(r.kind) + "-1"
	case r.items != nil:
		return fmt.Sprintf("%c%v", r.kind, r.items)
	default:
		return fmt.Sprintf("%c%q", r.kind, r.text)
	}
}

// refused reports whether r is an error that begins with prefix.
func (r reply) refused(prefix string) bool { return r.kind == '-' && strings.HasPrefix(r.text, prefix) }

// number is zero for a reply that is none.
func (r reply) number() int64 {
	n, _ := strconv.ParseInt(r.text, 10, 64)
	return n
}

// conn is a connection that neither retries nor follows a redirect.
type conn struct {
	net.Conn
	in *bufio.Reader
}

func dial(addr string) (*conn, error) {
	socket, err := net.DialTimeout("tcp", addr, patience)
	if err != nil {
		return nil, err
	}
	return &conn{socket, bufio.NewReader(socket)}, nil
}

// ask sends one command on a connection of its own.
func ask(addr string, words ...string) (reply, error) {
	c, err := dial(addr)
	if err != nil {
		return reply{}, err
	}
	defer c.Close()
	return c.do(words...)
}

func (c *conn) do(words ...string) (reply, error) {
	if err := c.send(words); err != nil {
		return reply{}, err
	}
	return c.receive()
}

// send writes commands as one pipeline.
func (c *conn) send(commands ...[]string) error {
	var out []byte
	for _, words := range commands {
		out = fmt.Appendf(out, "*%d\r\n", len(words))
		for _, word := range words {
			out = fmt.Appendf(out, "$%d\r\n%s\r\n", len(word), word)
		}
	}
	if err := c.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	_, err := c.Write(out)
	return err
}

// receive returns the next value that is no push.
func (c *conn) receive() (reply, error) {
	line, err := c.in.ReadString('\n')
	if err != nil {
		return reply{}, err
	}
	if len(line) < 3 || !strings.HasSuffix(line, "\r\n") {
		return reply{}, fmt.Errorf("%q is no line of RESP", line)
	}
	r, head := reply{kind: line[0]}, line[1:len(line)-2]
	if strings.ContainsRune("+-:_", rune(r.kind)) {
		r.text = head
		return r, nil
	}
	n, err := strconv.Atoi(head)
	switch {
	case err != nil || n < -1 || !strings.ContainsRune("$=*~%>", rune(r.kind)):
		return r, fmt.Errorf("%q begins no reply that is expected here", line)
	case n == -1:
		r.null = true
		return r, nil
	case r.kind == '$' || r.kind == '=':
		body := make([]byte, n+2)
		if _, err = io.ReadFull(c.in, body); err == nil && string(body[n:]) != "\r\n" {
			err = fmt.Errorf("%q is not a string of %d bytes", body, n)
		}
		r.text = string(body[:n])
		return r, err
	case r.kind == '%':
		n *= 2
	}
	r.items = make([]reply, n)
	for i := range r.items {
		if r.items[i], err = c.receive(); err != nil {
			return r, err
		}
	}
	if r.kind == '>' {
		return c.receive()
	}
	return r, nil
}
