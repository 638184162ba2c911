"""The PIXIT: the identities that the SS and the UE agree on."""

from pydantic import Field

from drivers.base import Options
from harness.settings.fields import Format, SipUri, Uri


class PixitOverrides(Options):
    """The `pixit:` section of a device file."""

    user_a: Uri | None = Field(None, alias="px_MCPTT_ID_User_A")
    user_b: Uri | None = Field(None, alias="px_MCPTT_ID_User_B")
    user_c: Uri | None = Field(None, alias="px_MCPTT_ID_User_C")
    group_a: Uri | None = Field(None, alias="px_MCPTT_Group_A_ID")
    group_b: Uri | None = Field(None, alias="px_MCPTT_Group_B_ID")
    group_d: Uri | None = Field(None, alias="px_MCPTT_Group_D_ID")
    alias: Uri | None = Field(None, alias="px_MCPTT_ID_FA_A")
    public_id_a: SipUri | None = Field(None, alias="px_MCX_SIP_PublicUserId_A")
    public_id_c: SipUri | None = Field(None, alias="px_MCX_SIP_PublicUserId_C")
    psi: SipUri | None = Field(None, alias="px_MCPTT_PublicServiceId")


class Pixit(Options):
    format: Format = 1
    user_a: Uri = Field(alias="px_MCPTT_ID_User_A", description="The UE's own user")
    user_b: Uri = Field(alias="px_MCPTT_ID_User_B", description="The target user of 5.3")
    user_c: Uri = Field(alias="px_MCPTT_ID_User_C", description="The other user of 6.1.4")
    group_a: Uri = Field(alias="px_MCPTT_Group_A_ID")
    group_b: Uri = Field(alias="px_MCPTT_Group_B_ID")
    group_d: Uri = Field(alias="px_MCPTT_Group_D_ID")
    alias: Uri = Field(alias="px_MCPTT_ID_FA_A", description="The functional alias")
    public_id_a: SipUri = Field(alias="px_MCX_SIP_PublicUserId_A")
    public_id_c: SipUri = Field(alias="px_MCX_SIP_PublicUserId_C")
    psi: SipUri = Field(alias="px_MCPTT_PublicServiceId", description="The participating MCPTT function")

    @property
    def domain(self) -> str:
        """The IMS home domain, which is the host of user A's public identity."""
        return _host(self.public_id_a)

    @property
    def organisation_domain(self) -> str:
        """The domain of the mission critical organisation: that of user A, or of the PSI if A has none."""
        return _host(self.psi if self.user_a.lower().startswith("tel:") else self.user_a)


def _host(uri: str) -> str:
    return uri.partition(":")[2].rpartition("@")[2].partition(";")[0]
