package cli

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/authzen-pep/authzen-pep/internal/canon"
	"github.com/authzen-pep/authzen-pep/internal/trial"
)

// requestFlags describe a request as curl's flags do.
type requestFlags struct {
	headers, data, raw, binary     []string
	cookie, user, claims, ip, peer string
}

func (f *requestFlags) add(flags *pflag.FlagSet) {
	flags.StringArrayVarP(&f.headers, "header", "H", nil, "send this header `line`, such as 'Accept: text/html'")
	flags.StringArrayVarP(&f.data, "data", "d", nil, "send this `body`, or that of @file without its line ends; a form unless -H gives a type")
	flags.StringArrayVar(&f.binary, "data-binary", nil, "like --data, but send the `body` of @file as it is")
	flags.StringArrayVar(&f.raw, "data-raw", nil, "like --data, but a `body` may start with @")
	flags.StringVarP(&f.cookie, "cookie", "b", "", "send these `cookies`, such as 'a=1; b=2'")
	flags.StringVarP(&f.user, "user", "u", "", "send `name:password` as Basic credentials")
	flags.StringVar(&f.claims, "claims", "", "take this `JSON` object as the claims of a verified credential")
	flags.StringVar(&f.ip, "ip", "127.0.0.1", "the `address` that connects to the proxy")
	flags.StringVar(&f.peer, "peer", "", "the client's mTLS `principal`")
}

func (f *requestFlags) spec(cmd *cobra.Command, method, url string) (_ *trial.Spec, err error) {
	spec := &trial.Spec{Method: method, URL: url, Headers: f.headers, IP: f.ip, Peer: f.peer}
	if f.cookie != "" {
		spec.Headers = append(spec.Headers, "cookie: "+f.cookie)
	}
	if f.user != "" {
		spec.Headers = append(spec.Headers, "authorization: Basic "+base64.StdEncoding.EncodeToString([]byte(f.user)))
	}
	if f.claims != "" {
		if spec.Claims, err = canon.DecodeObject([]byte(f.claims)); err != nil {
			return nil, fmt.Errorf(`--claims must be a JSON object such as '{"sub": "alice"}': %w`, err)
		}
	}
	spec.Body, err = f.body(cmd)
	return spec, err
}

// body joins the parts with "&". It is nil if there are none.
func (f *requestFlags) body(cmd *cobra.Command) ([]byte, error) {
	var parts [][]byte
	for i, value := range slices.Concat(f.data, f.binary) {
		part, err := []byte(value), error(nil)
		name, isFile := strings.CutPrefix(value, "@")
		if isFile && name == "-" {
			part, err = io.ReadAll(cmd.InOrStdin())
		} else if isFile {
			part, err = os.ReadFile(name)
		}
		if err != nil {
			return nil, err
		}
		if isFile && i < len(f.data) {
			part = []byte(strings.NewReplacer("\r", "", "\n", "").Replace(string(part)))
		}
		parts = append(parts, part)
	}
	for _, value := range f.raw {
		parts = append(parts, []byte(value))
	}
	if parts == nil {
		return nil, nil
	}
	return append([]byte{}, bytes.Join(parts, []byte("&"))...), nil
}
