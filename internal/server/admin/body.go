package admin

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

const maxBody = 64 << 10

// readBody returns what parse makes of a request's body. If that fails, it has replied.
func readBody[T any](w http.ResponseWriter, r *http.Request, parse func([]byte) (T, error)) (value T, ok bool) {
	// A caller who sends slowly must not hold the connection for ever.
	controller := http.NewResponseController(w)
	_ = controller.SetReadDeadline(time.Now().Add(10 * time.Second)) // Not every host has deadlines.
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		fail(w, http.StatusRequestEntityTooLarge, "the body is larger than 64 KiB")
		return value, false
	}
	if err == nil {
		_ = controller.SetReadDeadline(time.Time{})
		value, err = parse(bytes.TrimPrefix(body, []byte("\uFEFF")))
	}
	if err != nil {
		fail(w, http.StatusBadRequest, err.Error())
	}
	return value, err == nil
}

// readID returns "" unless the value is text or a number.
func readID(value any) string {
	if number, ok := value.(canon.Number); ok {
		return string(number)
	}
	id, _ := value.(string)
	return id
}

func readDuration(value any) (time.Duration, error) {
	text, _ := value.(string)
	lasts, err := time.ParseDuration(text)
	if err != nil || lasts <= 0 {
		return 0, errors.New(`for must be a duration above zero, such as "10s", "30m" or "24h"`)
	}
	return lasts, nil
}
