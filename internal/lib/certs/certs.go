// Package certs makes TLS configurations that follow their files, so that
// certificates and authorities rotate without a restart.
package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/authzen-pep/authzen-pep/internal/lib/watched"
)

// Files names PEM files. Any may be empty, but Cert and Key go together.
type Files struct{ Cert, Key, CA string }

// Pair reads a certificate chain and its key.
func Pair(logger *slog.Logger, certFile, keyFile string) (*watched.Value[*tls.Certificate], error) {
	return watched.Files(logger, func(contents ...[]byte) (*tls.Certificate, error) {
		pair, err := tls.X509KeyPair(withoutBOM(contents[0]), withoutBOM(contents[1]))
		return &pair, err
	}, certFile, keyFile)
}

// Authorities reads a bundle of CA certificates.
func Authorities(logger *slog.Logger, file string) (*watched.Value[*x509.CertPool], error) {
	return watched.Files(logger, func(contents ...[]byte) (*x509.CertPool, error) {
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM(withoutBOM(contents[0])) {
			return nil, fmt.Errorf("%s holds no PEM certificate", file)
		}
		return pool, nil
	}, file)
}

func withoutBOM(data []byte) []byte { return bytes.TrimPrefix(data, []byte("\uFEFF")) }

// Server returns the configuration of a listener that speaks protocol, or nil
// if there is no certificate. With a CA, clients must show one that it signed.
func Server(logger *slog.Logger, files Files, protocol string) (*tls.Config, error) {
	if files.Cert == "" {
		return nil, nil
	}
	pair, err := Pair(logger, files.Cert, files.Key)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{
		MinVersion:     tls.VersionTLS12,
		NextProtos:     []string{protocol},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return pair.Get(), nil },
	}
	if files.CA == "" {
		return config, nil
	}
	authorities, err := Authorities(logger, files.CA)
	if err != nil {
		return nil, err
	}
	config.ClientAuth = tls.RequireAndVerifyClientCert
	// A resumed session would let in a client whose authority has been withdrawn.
	config.SessionTicketsDisabled = true
	base := config.Clone()
	config.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
		current := base.Clone()
		current.ClientCAs = authorities.Get()
		return current, nil
	}
	return config, nil
}

// Client returns the configuration for calls to hosts, or nil if files is
// empty. A CA takes the place of the system's authorities.
func Client(logger *slog.Logger, files Files, hosts func() []string) (*tls.Config, error) {
	if files == (Files{}) {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if files.Cert != "" {
		pair, err := Pair(logger, files.Cert, files.Key)
		if err != nil {
			return nil, err
		}
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return pair.Get(), nil }
	}
	if files.CA != "" {
		authorities, err := Authorities(logger, files.CA)
		if err != nil {
			return nil, err
		}
		// RootCAs cannot change, so VerifyConnection does the whole check in its place.
		config.InsecureSkipVerify = true
		config.VerifyConnection = func(state tls.ConnectionState) error {
			if err := verify(&state, authorities.Get(), hosts); err != nil {
				return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
			}
			return nil
		}
	}
	return config, nil
}

func verify(state *tls.ConnectionState, roots *x509.CertPool, hosts func() []string) error {
	if len(state.PeerCertificates) == 0 {
		return errors.New("the server showed no certificate")
	}
	leaf := state.PeerCertificates[0]
	options := x509.VerifyOptions{Roots: roots, DNSName: state.ServerName, Intermediates: x509.NewCertPool()}
	for _, certificate := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(certificate)
	}
	if _, err := leaf.Verify(options); err != nil || state.ServerName != "" {
		return err
	}
	// The state does not say which IP address was dialed, so the certificate must
	// name one of those in hosts.
	err := errors.New("the server was called by an IP address that the settings do not name")
	for _, host := range hosts() {
		if address, notIP := netip.ParseAddr(host); notIP == nil {
			if err = leaf.VerifyHostname(address.WithZone("").String()); err == nil {
				return nil
			}
		}
	}
	return err
}
