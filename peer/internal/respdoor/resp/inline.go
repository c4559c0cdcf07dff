package resp

import (
	"bytes"
	"encoding/hex"
	"strings"
)

const (
	errLongLine = ProtocolError("too big inline request")
	errQuotes   = ProtocolError("unbalanced quotes in request")
)

// inline reads a command as it is typed: words on one line, quoted or not.
func (r *Reader) inline(input []byte) (whole bool, err error) {
	input = input[:min(len(input), MaxLine)]
	end := bytes.IndexByte(input[r.at:], '\n')
	if end < 0 {
		if r.at = len(input); r.at == MaxLine {
			return false, errLongLine
		}
		return false, nil
	}
	line := input[:r.at+end]
	r.at += end + 1
	for {
		for len(line) > 0 && isSpace(line[0]) {
			line = line[1:]
		}
		if len(line) == 0 {
			return true, nil
		}
		var word []byte
		if word, line, err = cutWord(line); err != nil {
			return false, err
		}
		if len(r.args) == r.limits.Args || len(word) > r.limits.Bulk {
			return false, errLongLine
		}
		r.args = append(r.args, word[:len(word):len(word)])
	}
}

func isSpace(b byte) bool { return b == ' ' || '\t' <= b && b <= '\r' }

// cutWord removes quotes and escapes in place, since that only shortens a word.
func cutWord(line []byte) (word, rest []byte, err error) {
	var quote byte
	word = line[:0]
	for i := 0; i < len(line); i++ {
		switch b := line[i]; {
		case quote == 0 && isSpace(b):
			return word, line[i:], nil
		case quote == 0 && (b == '"' || b == '\''):
			quote = b
		case quote != 0 && b == quote:
			if rest = line[i+1:]; len(rest) > 0 && !isSpace(rest[0]) {
				return nil, nil, errQuotes
			}
			return word, rest, nil
		case b == '\\' && i+1 < len(line) && (quote == '"' || quote == '\'' && line[i+1] == '\''):
			meant, size := unescape(line[i+1:])
			word, i = append(word, meant), i+size
		default:
			word = append(word, b)
		}
	}
	if quote != 0 {
		return nil, nil, errQuotes
	}
	return word, nil, nil
}

// unescape reads what follows a backslash.
func unescape(text []byte) (meant byte, size int) {
	var decoded [1]byte
	if len(text) >= 3 && text[0] == 'x' {
		if _, err := hex.Decode(decoded[:], text[1:3]); err == nil {
			return decoded[0], 3
		}
	}
	if i := strings.IndexByte("nrtba", text[0]); i >= 0 {
		return "\n\r\t\b\a"[i], 1
	}
	return text[0], 1
}
